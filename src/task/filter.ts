import {
  checkDate,
  checkId,
  checkOptionNames,
  checkText,
  checkType,
  MAX_KEY_LENGTH,
  parseStatus,
  type TaskId,
} from './checks.js'
import {type Duration, parsePositiveDuration} from './duration.js'
import {InvalidOptionError} from './errors.js'
import type {TaskStatus} from './status.js'
import {quote} from './text.js'

/** Selects tasks for a list or a change. A task must match every field that is given. */
export interface TaskFilter {
  /** Only tasks with one of these ids. An empty array matches no task. */
  ids?: readonly TaskId[]
  /** Only tasks with this key, or one of these keys. */
  key?: string | readonly string[]
  /** Only tasks in this status, or one of these statuses. */
  status?: TaskStatus | readonly TaskStatus[]
  /** Only tasks that last changed at or after this time. */
  since?: Date
  /** Only tasks that last changed before this time. */
  until?: Date
  /** Only tasks whose last error contains this text, in any letter case. */
  error?: string
  /** Only tasks in this error group. `listErrors` returns the groups. */
  errorGroup?: string
  /** Only tasks with this unique key. */
  uniqueKey?: string
  /** Only tasks with this order key. */
  orderKey?: string
  /** If true, only abnormal tasks. If false, only tasks that are not abnormal. Default: both. */
  abnormal?: boolean
  /**
   * A task that has waited for longer counts as abnormal. Default: the longest `initializedTimeout` among the live
   * workers that have the task's key, or else this manager's.
   */
  initializedTimeout?: Duration
  /**
   * A task that has run for longer counts as abnormal. Default: the `runningTimeout` of the worker that holds the task,
   * or else this manager's.
   */
  runningTimeout?: Duration
}

export interface CheckedFilter extends Omit<TaskFilter, 'ids' | 'key' | 'status'> {
  ids?: readonly string[]
  keys?: readonly string[]
  statuses?: readonly TaskStatus[]
  initializedTimeout?: number
  runningTimeout?: number
}

/** The error group of tasks that failed without a stored error. Tasks that failed under GTA have none. */
export const NO_ERROR_GROUP = 'none'

const TEXT_FIELDS = ['error', 'errorGroup', 'uniqueKey', 'orderKey'] as const
const TIMEOUTS: readonly string[] = ['initializedTimeout', 'runningTimeout']
const NAMES = ['ids', 'key', 'status', 'since', 'until', 'abnormal', ...TEXT_FIELDS, ...TIMEOUTS]

/**
 * Rejects a filter whose fields are all undefined. Otherwise `{ids: request.ids}` could select every task.
 * `takesAbnormal` is true if the call itself treats abnormal tasks differently.
 */
export function refuseUndefinedFilter(filter: TaskFilter, call: string, takesAbnormal = false): void {
  const given = Object.entries(filter ?? {})
  const fields = given.filter(([name, value]) => !TIMEOUTS.includes(name) || value === undefined)
  // `cancel({runningTimeout: '1h'})` looks as if it selected the long tasks, but would take them all.
  const isTimeoutUsed = filter?.abnormal !== undefined || (takesAbnormal && fields.length > 0)
  if (fields.length < given.length && !isTimeoutUsed) {
    throw new InvalidOptionError(
      `A timeout says which tasks are abnormal, and selects none by itself. To ${call} those, add abnormal (--abnormal).`,
    )
  }
  if (fields.length === 0 || fields.some(([, value]) => value !== undefined)) return
  const names = fields.map(([name]) => name).join(', ')
  throw new InvalidOptionError(
    `The filter of ${call} has only undefined fields (${names}). To take every task, pass {}.`,
  )
}

export function checkFilter(filter: TaskFilter): CheckedFilter {
  checkOptionNames(filter, NAMES, 'The filter')
  const {ids, key, status, initializedTimeout, runningTimeout, ...rest} = filter
  if (ids !== undefined && !Array.isArray(ids)) throw new InvalidOptionError('ids must be an array of task ids.')
  for (const name of TEXT_FIELDS) if (rest[name] !== undefined) checkText(rest[name], name, 2000)
  for (const name of ['since', 'until'] as const) if (rest[name] !== undefined) checkDate(rest[name], name)
  checkType(rest.abnormal, 'abnormal', 'boolean')
  return {
    ...rest,
    initializedTimeout: checkTimeout(initializedTimeout, 'initializedTimeout'),
    runningTimeout: checkTimeout(runningTimeout, 'runningTimeout'),
    errorGroup: rest.errorGroup === undefined ? undefined : checkErrorGroup(rest.errorGroup),
    ids: ids && [...new Set(ids.map(checkId))],
    keys: key === undefined ? undefined : [key].flat().map((one) => checkText(one, 'key', MAX_KEY_LENGTH)),
    statuses: status === undefined ? undefined : [...new Set([status].flat().map(parseStatus))],
  }
}

function checkTimeout(given: Duration | undefined, name: string): number | undefined {
  return given === undefined ? undefined : parsePositiveDuration(given, name)
}

function checkErrorGroup(given: string): string {
  const group = given.toLowerCase()
  if (group === NO_ERROR_GROUP || /^[\da-f]{8}$/.test(group)) return group
  throw new InvalidOptionError(`${quote(given)} is no error group, such as 0f29a634. See: task-cli inspect errors`)
}
