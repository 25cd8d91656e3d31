import type {TaskRecord} from '../../task/record.js'
import type {TaskStatus} from '../../task/status.js'
import {storedJson} from '../output/json.js'
import type {ListShape} from '../output/list.js'
import {style} from '../output/style.js'
import {type Column, renderTable} from '../output/table.js'
import {formatWhen} from '../output/time.js'

export const STATUS_COLOURS: Record<TaskStatus, (text: string) => string> = {
  scheduled: style.blue,
  initialized: style.yellow,
  running: style.cyan,
  succeeded: style.green,
  failed: style.red,
  cancelled: style.dim,
}

type TaskColumn = Column<TaskRecord>

const oneLine = (text: string | null): string =>
  text
    ?.slice(0, 1000)
    .trim()
    .replace(/\s*\n\s*/g, ' ') ?? ''
const changed = (title: string): TaskColumn => ({title, text: (task) => formatWhen(task.updatedAt)})

const id: TaskColumn = {title: 'ID', text: (task) => task.id}
const key: TaskColumn = {title: 'KEY', text: (task) => task.key, minWidth: 8}
const attempts: TaskColumn = {
  title: 'ATTEMPTS',
  text: (task) => String(task.attempts),
  alignRight: true,
  optional: true,
}
const argument: TaskColumn = {
  title: 'ARGUMENT',
  text: (task) => oneLine(task.argumentText),
  minWidth: 16,
  optional: true,
}
const status: TaskColumn = {
  title: 'STATUS',
  text: (task) => (task.cancelling ? 'cancelling' : task.status),
  colour: (task) => STATUS_COLOURS[task.status],
}

/** Returns the DETAIL cell: why the task is abnormal, when it is due, and its error or else its argument. */
function detailOf(task: TaskRecord): string {
  const error = task.status === 'succeeded' ? '' : oneLine(task.lastError)
  const due = task.status === 'scheduled' && task.runAt ? `due ${formatWhen(task.runAt)}` : ''
  return [task.abnormal, due, error || oneLine(task.argumentText)].filter(Boolean).join(': ')
}

export const FAILED_COLUMNS: readonly TaskColumn[] = [
  id,
  key,
  changed('FAILED'),
  attempts,
  argument,
  {title: 'ERROR', text: (task) => oneLine(task.lastError), minWidth: 20},
]

export const ABNORMAL_COLUMNS: readonly TaskColumn[] = [
  id,
  key,
  status,
  {title: 'REASON', text: (task) => task.abnormal ?? '', colour: () => style.red},
  changed('SINCE'),
  attempts,
  {title: 'WORKER', text: (task) => task.workerId ?? '', minWidth: 12},
]

export const TASK_COLUMNS: readonly TaskColumn[] = [
  id,
  key,
  status,
  changed('CHANGED'),
  attempts,
  {title: 'DETAIL', text: detailOf, minWidth: 16},
]

const CSV_FIELDS = [
  'id',
  'key',
  'status',
  'argument',
  'attempts',
  'lastError',
  'createdAt',
  'updatedAt',
  'priority',
  'retries',
  'errorGroup',
  'abnormal',
  'uniqueKey',
  'orderKey',
  'workerId',
  'runAt',
  'startedAt',
] as const

export function taskListShape(columns: readonly TaskColumn[]): ListShape<TaskRecord> {
  return {
    table: (tasks) => renderTable(columns, tasks),
    csv: {
      ...Object.fromEntries(CSV_FIELDS.map((field) => [field, (task: TaskRecord) => task[field]])),
      argument: ({argumentText}) => argumentText && storedJson(argumentText),
    },
    id: (task) => task.id,
  }
}
