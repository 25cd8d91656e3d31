import {Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {UsageError} from '../src/cli/errors.js'
import {checkArgument, readArgument} from '../src/cli/flag-values.js'
import {hint} from '../src/cli/output/hint.js'
import {note} from '../src/cli/output/streams.js'
import {canAsk} from '../src/cli/prompt.js'
import {suggestKeys} from '../src/cli/queue/keys.js'
import {changeFlags, runChange} from '../src/cli/tasks/change.js'
import {filterFlags, readFilter} from '../src/cli/tasks/filter-flags.js'
import {pickTasks} from '../src/cli/tasks/picker.js'
import {formatDuration, parsePositiveDuration} from '../src/task/duration.js'

const MANY = 1000

export default class Rerun extends BaseCommand {
  static override summary = 'Run failed, cancelled or abnormal tasks again.'
  static override description =
    'Retries start afresh, and the history stays. With --ids it reports each id, and exits with 1 if any was not ' +
    'rerun. With other filters it shows the count and asks. With none, on a terminal, it lets you choose.'
  static override examples = [
    {description: 'Choose from a list:', command: 'task-cli rerun'},
    {description: 'By id:', command: 'task-cli rerun --ids 1,2,7-9'},
    {
      description: 'One cause, spaced out over ten minutes:',
      command: 'task-cli rerun --status failed --error timeout --spread 10m',
    },
    {description: 'Undo the cancel of a future task:', command: 'task-cli rerun --ids 42 --keep-run-at'},
    {description: 'With a corrected argument:', command: `task-cli rerun --ids 42 --argument '{"to":"a@example.com"}'`},
  ]
  static override flags = {
    ...filterFlags,
    ...changeFlags,
    force: Flags.boolean({summary: 'Take tasks in any status, succeeded and running ones too.'}),
    spread: Flags.string({summary: 'Space the tasks out evenly over this long.', helpValue: 'DURATION'}),
    'keep-run-at': Flags.boolean({summary: 'A task that was due in the future stays due then.'}),
    argument: Flags.string({summary: 'A new argument, for a single id.', helpValue: 'JSON'}),
  }

  async run(): Promise<void> {
    const {flags} = await this.parse(Rerun)
    const spread = flags.spread === undefined ? undefined : parsePositiveDuration(flags.spread, '--spread')
    const argument = readArgument(flags.argument)
    const given = await readFilter(flags)
    const picks = Object.keys(given).length === 0
    if (argument && given.ids?.length !== 1) throw new UsageError('--argument corrects one task. Name it with --ids.')
    if (picks && (!canAsk() || flags.yes || flags.force)) {
      throw new UsageError('Say which tasks to rerun, with --ids or a filter such as --status failed.')
    }
    const manager = await this.openManager(flags)
    const corrected = argument && (await manager.getTask(given.ids?.[0] ?? ''))
    if (corrected) await checkArgument(await this.loadProject(flags), corrected.key, argument)
    const filter = picks ? await pickTasks(manager) : given
    if (!filter && !flags.json) return note('No task has failed, and none is abnormal.')

    const chosen = filter ?? {ids: []}
    const {changed} = await runChange(
      {
        words: {verb: 'rerun', doing: 'Rerunning', did: 'Reran', done: 'rerun'},
        filter: chosen,
        apply: (options) =>
          manager.rerun(chosen, {...options, force: flags.force, keepRunAt: flags['keep-run-at'], spread, argument}),
        summarySuffix: spread ? ` over ${formatDuration(spread)}` : '',
        caution: (count) =>
          spread || flags['keep-run-at'] || count < MANY
            ? undefined
            : 'All become due at once. To space them out, add --spread 10m.',
        scope: flags.force ? '' : 'Without --force, it takes failed, cancelled and abnormal tasks.',
      },
      flags,
    )
    if (changed === 0) await suggestKeys(manager, chosen)
    if (changed === 0 || flags['dry-run'] || flags.json) return
    const hasWorker = (await manager.listWorkers()).some(({alive}) => alive)
    if (!hasWorker) hint('No worker is alive. Start one', this.followUp('worker', 'start'))
    else if (process.stderr.isTTY) hint('Follow it', this.followUp('status', '--watch'))
  }
}
