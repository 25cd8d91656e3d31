import type {Duration} from './duration.js'
import type {RateLimit} from './limits.js'
import type {StoredTask} from './record.js'
import type {TaskChange} from './reports.js'

/** The options of `listTasks`. */
export interface PageOptions {
  /** The most tasks on one page. A page also ends before its arguments exceed 32 MiB. Default 50. */
  limit?: number
  /** The `next` value of the previous page. Default: start at the first page. */
  before?: string
}

/** The options of `cancel`. `rerun` takes them too. */
export interface CancelOptions {
  /** Reports what would change, and changes nothing. Default false. */
  dryRun?: boolean
  /** The name to record in each task's history. Default: `user@host`. */
  actor?: string
  /** Aborting it stops the work after the current batch. */
  signal?: AbortSignal
  /** Called after each committed batch. */
  onProgress?: (changes: TaskChange[]) => unknown
}

/** The options of `rerun`. */
export interface RerunOptions extends CancelOptions {
  /** Reruns tasks in any status, not only failed, cancelled and abnormal tasks. Default false. */
  force?: boolean
  /** Spreads the tasks' start times evenly over this duration. Default 0: all are due at once. */
  spread?: Duration
  /** A task whose `runAt` is still ahead stays due at that time, as after a mistaken cancel. Default false. */
  keepRunAt?: boolean
  /** Replaces the task's argument. The filter must name exactly one id. Default: keep the argument. */
  argument?: unknown
}

/** The options of `purge`. */
export interface PurgeOptions {
  /** Only tasks that finished longer ago than this. Default 7d. */
  olderThan?: Duration
  /** Counts the tasks that would be deleted, and deletes nothing. Default false. */
  dryRun?: boolean
  /** Receives each batch, of up to 500 tasks or 8 MiB, before it is deleted. If it throws, the batch is not deleted and `purge` rejects. */
  archive?: (tasks: StoredTask[]) => unknown
  /** Aborting it stops the work after the current batch. */
  signal?: AbortSignal
  /** Called after each committed batch, with the count so far. */
  onProgress?: (purged: number) => unknown
}

/** The options of `restore`. */
export interface RestoreOptions {
  /** Reports what would be restored, and changes nothing. Default false. */
  dryRun?: boolean
}

/** The changes that `setLimits` makes. A limit that is left out stays as it is. */
export interface LimitOverrides {
  /** How many tasks of the key may run at once. Null clears the override, so the definition's limit applies. */
  concurrency?: number | null
  /** How many attempts may start in an interval. Null clears the override, so the definition's limit applies. */
  rateLimit?: RateLimit | null
}

/** The options of `setSchedule`. */
export interface ScheduleOptions {
  /** A cron expression: five fields, six with seconds in front, or a name such as `@daily`. */
  cron: string
  /** The schedule's name. A key may have several schedules under different names. Default: the task key. */
  name?: string
  /** The time zone of the expression, such as `Europe/Paris`. Default UTC. */
  timeZone?: string
  /** The argument of every task that the schedule enqueues. Default: none. */
  argument?: unknown
}

/** The options of `waitFor` and `idle`. */
export interface WaitOptions {
  /** Rejects with `TimeoutError` after this long. The tasks are not affected. Default: no timeout. */
  timeout?: Duration
  /** Aborting it ends the wait, which rejects with the signal's reason. */
  signal?: AbortSignal
}

/** The options of `migrate` and `migrationSql`. */
export interface MigrateOptions {
  /** For adopting a GTA table: the time zone in which the Go program writes times. Default UTC. */
  timeZone?: string
}
