import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {hasStatus, notBuiltin, numberOrNull} from '../database/fragments.js'
import {type DbOperation, select, selectOne} from '../database/operation.js'
import {TASK_STATUSES, type TaskStatus} from '../task/status.js'

export interface Tally {
  key: string
  status: TaskStatus
  count: number
  /** Milliseconds that the longest-waiting claimable task has waited. */
  oldestWait: number | null
}

/**
 * Counts tasks by key and status. With `status` it uses that index, and otherwise it reads the whole table. Tasks that
 * match `heldBack` do not count towards `oldestWait`.
 */
export function* tallyTasks(
  {dialect, tables, clock}: SqlContext,
  heldBack: Sql,
  status?: TaskStatus,
): DbOperation<Tally[]> {
  const source = status
    ? sql`${dialect.using(tables, 'status')} where ${hasStatus(status)} and`
    : sql`${dialect.using(tables, 'primary')} where`
  const oldest = sql`min(case when task_status = 'initialized' and not (${heldBack}) then updated_at end)`
  const rows = yield* select<Record<string, unknown>>(sql`
    select ${dialect.exact(sql`task_key`)} as exact_key, task_status, count(*) as total,
      ${dialect.toMillis(clock.now)} - ${dialect.toMillis(oldest)} as oldest_wait
    from ${tables.tasks} ${source} ${notBuiltin(dialect)} group by exact_key, task_status`)
  return rows.map((row) => {
    const wait = numberOrNull(row.oldest_wait)
    return {
      key: String(row.exact_key),
      status: row.task_status as TaskStatus,
      count: Number(row.total),
      oldestWait: wait === null ? null : Math.max(0, wait),
    }
  })
}

/** Counts the tasks of each key that reached a status in each recent minute. Minute 0 ends now. */
export function* tallyRecent(
  {dialect, tables, clock}: SqlContext,
  status: TaskStatus,
  minutes: number,
): DbOperation<Array<{key: string; minutesAgo: number; count: number}>> {
  const age = sql`${dialect.toMillis(clock.now)} - ${dialect.toMillis(sql`updated_at`)}`
  const rows = yield* select<Record<string, unknown>>(sql`
    select ${dialect.exact(sql`task_key`)} as exact_key, ${dialect.floorDivide(age, 60_000)} as minutes_ago, count(*) as total
    from ${tables.tasks} ${dialect.using(tables, 'status')}
    where ${hasStatus(status)} and updated_at > ${clock.ago(minutes * 60_000)} and ${notBuiltin(dialect)}
    group by exact_key, minutes_ago`)
  return rows.map((row) => ({
    key: String(row.exact_key),
    minutesAgo: Number(row.minutes_ago),
    count: Number(row.total),
  }))
}

/** Counts the rows that another program wrote in a way that no worker will ever pick up. */
export function* countMalformedRows({dialect, tables}: SqlContext): DbOperation<number> {
  const row = yield* selectOne<{total: unknown}>(sql`
    select count(*) as total from ${tables.tasks}
    where not (${dialect.among(sql`task_status`, TASK_STATUSES, 'text')}) or ${hasStatus('scheduled')} and run_at is null`)
  return Number(row?.total)
}

/** Returns how many milliseconds the latest `updated_at` lies ahead of the table's clock. */
export function* readTimeAheadOfClock({dialect, tables, clock}: SqlContext): DbOperation<number> {
  const latest = TASK_STATUSES.map(
    (status) =>
      sql`select ${dialect.toMillis(sql`max(updated_at)`)} as latest from ${tables.tasks} where ${hasStatus(status)}`,
  )
  const row = yield* selectOne<{ahead: unknown}>(
    sql`select max(latest) - ${dialect.toMillis(clock.now)} as ahead from (${sql.join(latest, sql` union all `)}) as by_status`,
  )
  return Number(row?.ahead ?? 0)
}
