import {BaseCommand} from '../src/cli/base-command.js'
import {wrapWithIndent} from '../src/cli/output/fit.js'
import {printJson} from '../src/cli/output/json.js'
import {print} from '../src/cli/output/streams.js'
import {style} from '../src/cli/output/style.js'
import {plural, safeLines} from '../src/cli/output/text.js'
import type {Finding} from '../src/task/reports.js'

const COLOURS = {ok: style.green, warning: style.yellow, problem: style.red}
const MARGIN = 'warning  '.length

export default class Doctor extends BaseCommand {
  static override summary = 'Find what is wrong, and say how to mend it.'
  static override description =
    'It examines the connection, the schema and its indexes, keys that no worker serves, orphans, failed and stuck ' +
    'tasks, clocks and zones, durability settings, long transactions and bloat. It changes nothing, and exits with 1 if it finds a problem.'
  static override examples = [{description: 'Examine the queue:', command: 'task-cli doctor'}]

  async run(): Promise<void> {
    const {flags} = await this.parse(Doctor)
    const found = await (await this.openManager(flags)).doctor()
    const findings = found.map((finding) => ({...finding, remedy: finding.remedy && this.retarget(finding.remedy)}))
    const count = (level: Finding['level']): number => findings.filter((finding) => finding.level === level).length
    if (count('problem') > 0) process.exitCode = 1
    if (flags.json) return printJson(findings)
    for (const {level, message, remedy} of findings) {
      print(COLOURS[level](level.padEnd(MARGIN)) + (await wrapWithIndent(safeLines(message), MARGIN)))
      if (!remedy) continue
      // If the text ends with a command, print the command unwrapped on its own line, so that it can be pasted.
      const [advice = '', command] = safeLines(remedy).split(/(?<=:) (?=(?:npx )?task-cli )/)
      print(' '.repeat(MARGIN) + (await wrapWithIndent(advice, MARGIN)))
      if (command) print(' '.repeat(MARGIN + 2) + style.cyan(command))
    }
    const faults = count('problem') + count('warning')
    print(
      `\n${faults > 0 ? `${plural(count('problem'), 'problem')}, ${plural(count('warning'), 'warning')}.` : 'All is well.'}`,
    )
  }
}
