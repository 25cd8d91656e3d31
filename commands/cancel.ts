import {BaseCommand} from '../src/cli/base-command.js'
import {UsageError} from '../src/cli/errors.js'
import {note} from '../src/cli/output/streams.js'
import {suggestKeys} from '../src/cli/queue/keys.js'
import {changeFlags, runChange} from '../src/cli/tasks/change.js'
import {filterFlags, readFilter} from '../src/cli/tasks/filter-flags.js'
import {UNFINISHED_STATUSES} from '../src/task/status.js'

export default class Cancel extends BaseCommand {
  static override summary = 'Cancel waiting or running tasks.'
  static override description =
    'A waiting task never runs. A running one is aborted by its worker within a heartbeat. A failed task is taken ' +
    'only by --ids, --error-group or "--status failed"; it then stops holding up its order key. "rerun" brings a task back, ' +
    'and with --keep-run-at its due time too.'
  static override examples = [
    {description: 'By id:', command: 'task-cli cancel --ids 42'},
    {description: 'Whatever is unfinished of one key:', command: 'task-cli cancel --key send-newsletter'},
    {description: 'Give up on one cause:', command: 'task-cli cancel --status failed --error "no such user"'},
  ]
  static override flags = {...filterFlags, ...changeFlags}

  async run(): Promise<void> {
    const {flags} = await this.parse(Cancel)
    const filter = await readFilter(flags, [...UNFINISHED_STATUSES, 'failed'])
    if (Object.keys(filter).length === 0)
      throw new UsageError('Say which tasks to cancel, with --ids or a filter such as --key.')
    const manager = await this.openManager(flags)
    const {found} = await runChange(
      {
        words: {verb: 'cancel', doing: 'Cancelling', did: 'Cancelled', done: 'cancelled'},
        filter,
        apply: (options) => manager.cancel(filter, options),
        scope: 'It takes unfinished tasks, and failed ones with --status failed.',
      },
      flags,
    )
    if (found.size === 0) await suggestKeys(manager, filter)
    if (found.has('running') && !flags['dry-run']) note('A running task ends when its worker next sends a heartbeat.')
  }
}
