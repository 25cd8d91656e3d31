import {ABNORMAL_COLUMNS} from '../../src/cli/tasks/columns.js'
import {ListCommand, type TaskList} from '../../src/cli/tasks/list-command.js'
import {UNFINISHED_STATUSES} from '../../src/task/status.js'

export default class InspectAbnormal extends ListCommand {
  static override summary = 'List the tasks that seem to be stuck.'
  static override description =
    'A task is abnormal when it is waiting (claimable or due for longer than initializedTimeout), overrunning (running for ' +
    'longer than runningTimeout) or orphaned (its worker is dead, and no other has rescued it yet). ' +
    "The timeouts are the workers' own, unless you give --initialized-timeout or --running-timeout."
  static override examples = [
    {description: 'What is stuck, and why:', command: 'task-cli inspect abnormal'},
    {description: 'As an alert, which exits with 1 if any is:', command: 'task-cli inspect abnormal --exit-status'},
  ]

  protected readonly list: TaskList = {
    noun: 'abnormal tasks',
    statuses: UNFINISHED_STATUSES,
    filter: {abnormal: true},
    columns: ABNORMAL_COLUMNS,
  }
}
