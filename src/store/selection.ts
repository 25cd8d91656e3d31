import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {ago, and, notBuiltin, withKeys} from '../database/fragments.js'
import {type CheckedFilter, NO_ERROR_GROUP} from '../task/filter.js'
import type {TaskStatus} from '../task/status.js'
import {hasLiveWorker} from './workers.js'

/** The timeouts after which a task counts as abnormal, and the tasks that are exempt. */
export interface AbnormalThresholds {
  initializedTimeout: number
  runningTimeout: number
  /** Matches the tasks that have a good reason to wait, such as a pause. It is never null. */
  exempt: Sql
}

/** A filter, with all that is needed to turn it into SQL. */
export interface Selection extends CheckedFilter {
  thresholds: AbnormalThresholds
  /** One more condition, which a feature supplies. */
  where?: Sql
}

export const ABNORMAL_STATUSES: readonly TaskStatus[] = ['scheduled', 'initialized', 'running']

/** Selects the `AbnormalReason` of a row, or null. */
export function abnormalReason(db: SqlContext, thresholds: AbnormalThresholds): Sql {
  const {dialect, clock} = db
  const {initializedTimeout, runningTimeout, exempt} = thresholds
  // An overdue scheduled task counts too: if no worker runs, nothing makes it `initialized`.
  return sql`case
    when task_status = 'running' and worker_id is not null and not ${hasLiveWorker(db)} then 'orphaned'
    when task_status = 'running' and updated_at < ${clock.ago(runningTimeout)} then 'overrunning'
    when (task_status = 'initialized' or task_status = 'scheduled' and run_at < ${ago(dialect, initializedTimeout)})
      and updated_at < ${clock.ago(initializedTimeout)} and not (${exempt}) then 'waiting'
    end`
}

/** Returns the selection's conditions except its ids and statuses. Those decide the index, so the caller adds them. */
export function matches(db: SqlContext, selection: Selection): Sql {
  const {dialect, clock} = db
  const {keys, since, until, error, errorGroup, uniqueKey, orderKey, abnormal} = selection
  return and(
    notBuiltin(dialect),
    keys && withKeys(dialect, keys),
    since && sql`updated_at >= ${clock.at(since)}`,
    until && sql`updated_at < ${clock.at(until)}`,
    error !== undefined && dialect.contains(sql`last_error`, error),
    errorGroup !== undefined && sql`coalesce(error_group, ${sql.lit(NO_ERROR_GROUP)}) = ${errorGroup}`,
    uniqueKey !== undefined && sql`unique_key = ${uniqueKey}`,
    orderKey !== undefined && sql`order_key = ${orderKey}`,
    abnormal !== undefined &&
      sql`${abnormalReason(db, selection.thresholds)} is ${sql.raw(abnormal ? 'not null' : 'null')}`,
    selection.where,
  )
}

/** For rows found by id: `matches`, and the statuses too. */
export function stillMatches(db: SqlContext, selection: Selection): Sql {
  const {statuses} = selection
  return and(matches(db, selection), statuses && db.dialect.among(sql`coalesce(task_status, '')`, statuses, 'text'))
}
