import {BaseCommand} from '../../src/cli/base-command.js'
import {readCount} from '../../src/cli/flag-values.js'
import {writeList} from '../../src/cli/output/list.js'
import {note, print} from '../../src/cli/output/streams.js'
import {formatCount, plural} from '../../src/cli/output/text.js'
import {suggestKeys} from '../../src/cli/queue/keys.js'
import {errorListShape} from '../../src/cli/tasks/error-groups.js'
import {filterFlags, filterWords, readFilter} from '../../src/cli/tasks/filter-flags.js'
import {limitFlag, listFlags, readFormat} from '../../src/cli/tasks/list-flags.js'

const PAGE = 10

export default class InspectErrors extends BaseCommand {
  static override summary = 'Group failures by cause, the largest first.'
  static override description =
    'Errors that differ only in their ids, numbers, times and addresses have one cause. Each comes with the ' +
    'command that reruns its tasks.'
  static override examples = [
    {description: 'What went wrong overnight:', command: 'task-cli inspect errors --since 12h'},
    {description: 'Why tasks are waiting for a retry:', command: 'task-cli inspect errors --status scheduled'},
  ]
  static override flags = {
    ...filterFlags,
    ...listFlags,
    limit: limitFlag(`How many causes to show. Default: ${PAGE}.`),
  }

  async run(): Promise<void> {
    const {flags} = await this.parse(InspectErrors)
    const format = readFormat(flags)
    const limit = flags.limit === undefined ? PAGE : readCount(flags.limit, '--limit')
    // Abnormal tasks are unfinished, so the default status, failed, would match none of them.
    const status = flags.status ?? [flags.abnormal ? 'initialized,running' : 'failed']
    const filter = await readFilter({...flags, status})
    const manager = await this.openManager(flags)
    const groups = await manager.listErrors(filter)

    const canRerun = flags.abnormal || [filter.status].flat().every((one) => one === 'failed' || one === 'cancelled')
    const verb = canRerun ? ['rerun'] : ['inspect', 'tasks']
    const shown = (flags.all ? groups : groups.slice(0, limit)).map((group) => {
      const words = filterWords({...filter, errorGroup: group.errorGroup})
      return {...group, command: this.followUp(...verb, ...words)}
    })
    const shape = errorListShape(canRerun ? 'rerun' : 'list')
    if (format !== 'table') await writeList(shown, format, shape)
    else if (groups.length === 0) note('No failures.')
    else {
      print((await shape.table(shown)).join('\n'))
      const total = groups.reduce((sum, {count}) => sum + count, 0)
      print(`${plural(total, 'task')}, ${plural(groups.length, 'cause')}.`)
    }
    if (format === 'ids' && groups.length > 0) note('These are error groups, not task ids. Give one to --error-group.')
    if (groups.length === 0) await suggestKeys(manager, filter)
    if (shown.length < groups.length) {
      note(`These are the largest ${shown.length} of ${formatCount(groups.length)} causes. Use --all for every one.`)
    }
    if (groups.length > 0 && flags['exit-status']) process.exitCode = 1
  }
}
