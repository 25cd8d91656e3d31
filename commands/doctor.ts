import {BaseCommand} from '../src/cli/base-command.js'
import {wrapWithIndent} from '../src/cli/output/fit.js'
import {printJson} from '../src/cli/output/json.js'
import {print} from '../src/cli/output/streams.js'
import {style} from '../src/cli/output/style.js'
import {plural, safeLines} from '../src/cli/output/text.js'
import type {Finding} from '../src/task/reports.js'

const COLOURS = {ok: style.green, warning: style.yellow, problem: style.red}
const MARGIN = 'warning  '.length
const ADVICE_AND_COMMAND = /^(.*?(?:\b[Rr]un:|\bwith:|:(?= (?:npx )?task-cli ))) (.*)$/s

export default class Doctor extends BaseCommand {
  static override summary = 'Find what is wrong, and say how to mend it.'
  static override description =
    'It takes a test task through its life as your role, in a transaction that it rolls back, and watches whether ' +
    'workers start the waiting tasks. It also examines the URL, rights, locks, the schema, ids, failed and stuck tasks, ' +
    'clocks and server settings. It changes no task, and exits with 1 if it finds a problem.'
  static override examples = [{description: 'Examine the queue:', command: 'task-cli doctor'}]

  async run(): Promise<void> {
    const {flags} = await this.parse(Doctor)
    const found = await (await this.openManager(flags)).doctor()
    const findings = found.map((finding) => ({...finding, remedy: finding.remedy && this.#retarget(finding.remedy)}))
    const count = (level: Finding['level']): number => findings.filter((finding) => finding.level === level).length
    if (count('problem') > 0) process.exitCode = 1
    if (flags.json) return printJson(findings)
    for (const {level, message, remedy} of findings) {
      print(COLOURS[level](level.padEnd(MARGIN)) + (await wrapWithIndent(safeLines(message), MARGIN)))
      if (!remedy) continue
      // If the text ends with a command, print the command unwrapped on its own line, so that it can be pasted.
      const [, advice = safeLines(remedy), command] = ADVICE_AND_COMMAND.exec(safeLines(remedy)) ?? []
      print(' '.repeat(MARGIN) + (await wrapWithIndent(advice, MARGIN)))
      if (command)
        print(' '.repeat(MARGIN + 2) + style.cyan(/^(npx )?task-cli |;$/.test(command) ? command : `${command};`))
    }
    const faults = count('problem') + count('warning')
    print(
      `\n${faults > 0 ? `${plural(count('problem'), 'problem')}, ${plural(count('warning'), 'warning')}.` : 'All is well.'}`,
    )
  }

  /** A key that needs quotes follows `--`, so this run's flags go before that. */
  #retarget(remedy: string): string {
    const withKey = /(?<=: )task-cli ([a-z]+)(?= -- )/
    return withKey.test(remedy)
      ? remedy.replace(withKey, (_, name: string) => this.followUp(name))
      : this.retarget(remedy)
  }
}
