import type {Limits} from './limits.js'
import type {TaskRecord} from './record.js'
import type {TaskStatus} from './status.js'

/** One page of `listTasks`. */
export interface TaskPage {
  /** The tasks, most recently changed first. */
  tasks: TaskRecord[]
  /** Pass this as `before` to get the next page. It is null on the last page. */
  next: string | null
}

/** Tasks whose error messages differ only in ids, numbers, times and addresses. */
export interface ErrorGroup {
  /** The group's name. Pass it as the `errorGroup` of a filter. */
  errorGroup: string
  /** The message, with placeholders for the parts that differ. */
  pattern: string
  /** How many tasks are in the group. */
  count: number
  /** The keys of those tasks, sorted. */
  keys: string[]
  /** The earliest `updatedAt` in the group. */
  firstAt: Date
  /** The latest `updatedAt` in the group. */
  lastAt: Date
  /** One task of the group, with its own error message. */
  example: {id: string; error: string | null}
}

/** What a rerun or a cancel did to one task, or in a dry run would do. */
export interface TaskChange {
  /** The task's id. */
  id: string
  /** False if the task was left unchanged. */
  changed: boolean
  /** The status before the change, or null if there is no such task. */
  status: TaskStatus | null
  /** Why the task was left unchanged. */
  reason?: string
}

/** The result of `rerun` or `cancel`. */
export interface ChangeReport {
  /** How many tasks were changed, or would be in a dry run. */
  changed: number
  /** The tasks that were left unchanged, each with the reason. */
  refused: TaskChange[]
  /** True if the signal stopped the work early. The changes that are counted are committed. */
  interrupted: boolean
}

/** The result of `purge`. */
export interface PurgeReport {
  /** How many tasks were deleted, or would be in a dry run. */
  purged: number
  /** True if the signal stopped the work early. The deletions that are counted are committed. */
  interrupted: boolean
  /** The tasks that the database refused to delete, each with the reason. It is absent if there are none. */
  refused?: TaskChange[]
}

/** The result of `restore`. */
export interface RestoreReport {
  /** How many tasks were brought back, or would be in a dry run. */
  restored: number
  /** How many tasks were in the table already, and were left as they are. */
  present: number
  /** The tasks whose id belongs to a different task. `status` is that task's. */
  refused: TaskChange[]
}

/** The limits that apply to a key, and where they come from. */
export interface KeyLimits extends Limits {
  /** The task key. */
  key: string
  /** The limits in the task's definition, on the worker that started last. */
  defined: Limits
  /** The limits that an operator set. They win over `defined`. */
  override: Limits
}

/** A cron schedule, which enqueues one task at each tick. */
export interface Schedule {
  /** Identifies the schedule. A definition's schedule is named after the task key. */
  name: string
  /** The key of the tasks that it enqueues. */
  key: string
  /** The cron expression. */
  cron: string
  /** The time zone of the expression. */
  timeZone: string
  /** The decoded argument of each task, or null if there is none. */
  argument: unknown
  /** The argument exactly as stored. */
  argumentText: string | null
  /** Whether the schedule comes from a definition's `cron` option or from `setSchedule`. */
  source: 'definition' | 'operator'
  /** When the schedule last enqueued a task, or null if it never has. */
  lastRunAt: Date | null
  /** The next ticks, up to three. */
  nextRuns: Date[]
}

/** A started manager, as the database knows it. */
export interface WorkerRecord {
  /** The worker's id, which is the `workerId` of its manager. */
  id: string
  /** The name of the worker's machine. */
  host: string
  /** The worker's process id. */
  pid: number
  /** The task keys that the worker has handlers for. */
  keys: string[]
  /** How many handlers the worker can run at once. */
  poolSize: number
  /** False if the worker's lease has expired. */
  alive: boolean
  /** When the worker started. */
  startedAt: Date
  /** When the worker last renewed its lease. */
  heartbeatAt: Date
  /** The tasks that the worker is running. */
  running: Array<{id: string; key: string}>
}

/** The state of one task key, with the limits that apply to it. */
export interface KeyStatus extends Limits {
  /** The task key. */
  key: string
  /** How many tasks are in each status. */
  counts: Record<TaskStatus, number>
  /** The longest time that a claimable task has been waiting, in milliseconds. It is null if none is waiting. */
  oldestWait: number | null
  /** How many tasks finished in each of the last 15 minutes, oldest first. Deleted tasks are not counted. */
  recent: {succeeded: number[]; failed: number[]}
  /** True if this key is paused, or all keys are. */
  paused: boolean
  /** How many live workers have a handler for the key. */
  workerCount: number
}

/** How many tasks of one key are in each status that still needs work or attention. */
export interface KeyBacklog extends Record<'scheduled' | 'initialized' | 'running' | 'failed', number> {
  /** The task key. */
  key: string
  /** The longest time that a claimable task has been waiting, in milliseconds. It is null if none is waiting. */
  oldestWait: number | null
}

/** The result of `status`. */
export interface QueueStatus {
  /** The time on the database's clock. */
  now: Date
  /** True if `pause()` without a key has paused all keys. */
  paused: boolean
  /** Every key that has tasks, a live worker, a pause or a limit override, sorted by name. */
  keys: KeyStatus[]
  /** The live workers. */
  workers: WorkerRecord[]
}

/** The result of `checkSchema`. */
export interface SchemaState {
  /**
   * How the database schema compares with this release's. `gta` is a GTA table, which `migrate` can adopt. `foreign` is
   * another program's table, which `migrate` refuses to change.
   */
  state: 'current' | 'missing' | 'outdated' | 'newer' | 'gta' | 'foreign'
  /** The last migration that was applied, or 0 if none was. */
  version: number
  /** The last migration that this release has. */
  latest: number
  /** The time zone of `created_at` and `updated_at`. It is UTC, unless the table was adopted from GTA with another. */
  timeZone: string
}

/** The result of `migrate`. */
export interface MigrationReport {
  /** The schema version before the call, or 0 if there was none. */
  from: number
  /** The schema version after the call. */
  to: number
  /** True if the call adopted a GTA table. */
  adopted: boolean
}

/** The result of one of `doctor`'s checks. */
export interface Finding {
  /** A stable name for what was examined, such as `indexes`. */
  check: string
  /** How serious the finding is. */
  level: 'ok' | 'warning' | 'problem'
  /** What the check found. */
  message: string
  /** What to do about it. It is absent if the level is `ok`. */
  remedy?: string
}

/** The result of `health`. */
export interface Health {
  /** True if the worker is started, can reach the database, can take tasks and can record their outcomes. */
  healthy: boolean
  /** Why the worker is not healthy. */
  reason?: string
}

/** The result of `workUntilEmpty`. */
export interface WorkReport {
  /** True if the call ended while there was still work. */
  timedOut: boolean
}
