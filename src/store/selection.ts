import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {ago, and, notBuiltin, withKeys} from '../database/fragments.js'
import {type CheckedFilter, NO_ERROR_GROUP} from '../task/filter.js'
import type {TaskStatus} from '../task/status.js'
import {hasLiveWorker} from './workers.js'

/** A timeout in milliseconds that differs by task key or by worker id. */
export interface VaryingTimeout {
  usual: number
  exceptions: ReadonlyMap<string, number>
}

/** The timeouts after which a task counts as abnormal, and the tasks that are exempt. */
export interface AbnormalThresholds {
  /** By task key. */
  waiting: VaryingTimeout
  /** By worker id. */
  running: VaryingTimeout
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
  const {waiting, running, exempt} = thresholds
  const key = dialect.exact(sql`task_key`)
  const startedBy = cutoff(db, sql`worker_id`, running, (timeout) => clock.ago(timeout))
  const claimableBy = cutoff(db, key, waiting, (timeout) => clock.ago(timeout))
  const dueBy = cutoff(db, key, waiting, (timeout) => ago(dialect, timeout))
  // An overdue scheduled task counts too: if no worker runs, nothing makes it `initialized`.
  return sql`case
    when task_status = 'running' and worker_id is not null and not ${hasLiveWorker(db)} then 'orphaned'
    when task_status = 'running' and updated_at < ${startedBy} then 'overrunning'
    when (task_status = 'initialized' or task_status = 'scheduled' and run_at < ${dueBy})
      and updated_at < ${claimableBy} and not (${exempt}) then 'waiting'
    end`
}

/** Selects the time that lies one timeout back, where the value of `column` chooses the timeout. */
function cutoff({dialect}: SqlContext, column: Sql, timeout: VaryingTimeout, before: (timeout: number) => Sql): Sql {
  const {usual, exceptions} = timeout
  const others = [...new Set(exceptions.values())].filter((other) => other !== usual)
  const cases = others.map((other) => {
    const names = [...exceptions.keys()].filter((name) => exceptions.get(name) === other)
    return sql`when ${dialect.among(column, names, 'text')} then ${before(other)}`
  })
  return cases.length > 0 ? sql`case ${sql.join(cases, sql` `)} else ${before(usual)} end` : before(usual)
}

/** No task that has waited for less than this many milliseconds is abnormal. */
export function shortestAbnormalWait({waiting}: AbnormalThresholds): number {
  return Math.min(waiting.usual, ...new Set(waiting.exceptions.values()))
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
