import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import type {Due} from '../task/run-options.js'
import type {TaskStatus} from '../task/status.js'
import {appendEntry} from './history.js'

/*
 * Every change of a task's status. The statements in this folder choose the rows, and take their `set` clause from here.
 *
 *   from                         to                      when                                       clause
 *   (no row)                     initialized             it is enqueued                             initialStatus
 *   (no row)                     scheduled               it is enqueued with a delay or a time      initialStatus
 *   (no row)                     running                 the enqueuing process has a free slot      initialStatus
 *   (no row)                     any finished status     it is restored from an archive             (restoration.ts)
 *   scheduled                    initialized             its time has come                          toClaimable
 *   initialized                  running                 a worker claims it                         toRunning
 *   running                      initialized             it could not start at its commit after all toUnstarted
 *   running                      succeeded               its first attempt returned nothing         toSucceeded
 *   running                      succeeded               its handler returned                       toOutcome
 *   running                      scheduled, initialized  a retry, a snooze, a stop or a rescue      toOutcome
 *   running                      failed                  it has no retry left, or hit `crashLimit`  toOutcome
 *   running                      cancelled               its worker ends a cancelled attempt        toOutcome
 *   running                      running                 a cancel, while its worker is alive        toCancelling
 *   any but succeeded            cancelled               a cancel, with no live worker              toCancelled
 *   any                          initialized, scheduled  a rerun                                    toRerun
 *   scheduled                    initialized, scheduled  a dry run's transaction commits            toDue
 *
 * A row is deleted by a purge, or at its success if the task has `cleanSucceeded`.
 */

/** `workerId` is set if the task starts right after its commit. A due time that has passed is handled in the insert. */
export function initialStatus({workerId, due}: {workerId: string | null; due: Due}): TaskStatus {
  if (workerId !== null) return 'running'
  return due ? 'scheduled' : 'initialized'
}

export function toClaimable({clock}: SqlContext): Sql {
  return sql`task_status = 'initialized', updated_at = ${clock.now}`
}

export function toRunning({dialect, clock}: SqlContext, workerId: string): Sql {
  return sql`task_status = 'running', worker_id = ${workerId}, attempts = attempts + 1, cancelling = 0,
    started_at = ${dialect.now}, updated_at = ${clock.now}`
}

export function toUnstarted(): Sql {
  return sql`task_status = 'initialized', worker_id = null, attempts = 0, started_at = null`
}

/** The commonest outcome, which needs no values of its own. */
export function toSucceeded({clock}: SqlContext): Sql {
  return sql`task_status = 'succeeded', worker_id = null, updated_at = ${clock.now}`
}

/** Reads the `new_` columns of a rowset. If one is null, the task keeps its value, except for the result. */
export function toOutcome({dialect, clock}: SqlContext): Sql {
  return sql`
    task_status = new_status, worker_id = null, cancelling = 0, updated_at = ${clock.now},
    run_at = coalesce(${dialect.fromNow(sql`new_delay`)}, run_at),
    retries = coalesce(new_retries, retries), crashes = coalesce(new_crashes, crashes), suspect = coalesce(new_suspect, suspect),
    order_state = coalesce(new_order_state, order_state), result = new_result,
    last_error = coalesce(new_error, last_error), error_group = coalesce(new_error_group, error_group),
    history = ${appendEntry(dialect, sql`new_entry`)}`
}

/** The task stays running until its worker ends the attempt, so it keeps its turn and its place in a limit. */
export function toCancelling(): Sql {
  return sql`cancelling = 1`
}

export function toCancelled({clock}: SqlContext): Sql {
  return sql`task_status = 'cancelled', cancelling = 0, worker_id = null, updated_at = ${clock.now}`
}

/** Reads `new_delay` and `new_entry` of a rowset. `attempts` stays, so an attempt that is still running is fenced off. */
export function toRerun({dialect, clock}: SqlContext, keepRunAt: boolean): Sql {
  const afterDelay = dialect.fromNow(sql`new_delay`)
  const isKept = keepRunAt ? sql`run_at > ${dialect.now}` : sql`false`
  return sql`
    task_status = case when ${isKept} or new_delay is not null then 'scheduled' else 'initialized' end,
    run_at = ${keepRunAt ? sql`case when ${isKept} or new_delay is null then run_at else ${afterDelay} end` : afterDelay},
    updated_at = ${clock.now},
    retries = 0, crashes = 0, suspect = 0, cancelling = 0, worker_id = null, result = null,
    history = ${appendEntry(dialect, sql`new_entry`)}`
}

export function toDue({dialect}: SqlContext, due: Due): Sql {
  const runAt =
    due && 'at' in due
      ? dialect.fromMillis(dialect.value(due.at, 'integer'))
      : dialect.fromNow(dialect.value(due?.after ?? null, 'integer'))
  return sql`task_status = ${initialStatus({workerId: null, due})}, run_at = ${runAt}`
}
