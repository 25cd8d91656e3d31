import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {ago, and, hasStatus, idColumn, NOTHING, textColumns, timeColumns, withIds} from '../database/fragments.js'
import {DUE_INDEX} from '../database/indexes.js'
import {type DbOperation, select, selectOne} from '../database/operation.js'
import {NO_ERROR_GROUP} from '../task/filter.js'
import type {TaskStatus} from '../task/status.js'
import {matches, type Selection, shortestAbnormalWait, stillMatches} from './selection.js'

/** A task's place in every list: the latest stamp first, then the highest id. */
export interface Cursor {
  stamp: number
  id: string
}

/** Where tasks are looked for: one status, through its index, or some ids. */
export type Source = TaskStatus | readonly string[]

function from(db: SqlContext, selection: Selection, source: Source): Sql {
  const {dialect, tables, clock} = db
  if (typeof source !== 'string') {
    return sql`${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, source)} and ${stillMatches(db, selection)}`
  }
  // Every abnormal task is at least this old. Saying so lets the index skip the younger tasks.
  const old =
    selection.abnormal &&
    source !== 'running' &&
    sql`updated_at < ${clock.ago(shortestAbnormalWait(selection.thresholds))}`
  return sql`${tables.tasks} ${dialect.using(tables, 'status')} where ${and(hasStatus(source), old, matches(db, selection))}`
}

/** If no scheduled task is overdue, none is abnormal. That saves a walk through all future work. */
function* canSkipScheduled(
  {dialect, tables}: SqlContext,
  {abnormal, thresholds}: Selection,
  source: Source,
): DbOperation<boolean> {
  if (!abnormal || source !== 'scheduled') return false
  const {where, column} = dialect.partial(DUE_INDEX)
  // There is no index hint, because `doctor` must work on a table that has lost the index.
  const overdue = yield* selectOne(sql`
    select 1 from ${tables.tasks}
    where ${where} and ${column} < ${ago(dialect, shortestAbnormalWait(thresholds))} order by ${column} limit 1`)
  return overdue === undefined
}

export function* findCursors(
  db: SqlContext,
  selection: Selection,
  source: Source,
  limit: number,
  after?: Cursor,
): DbOperation<Cursor[]> {
  const {dialect, clock} = db
  if (yield* canSkipScheduled(db, selection, source)) return []
  const further = after
    ? sql`and ${dialect.precedes(clock.atStamp(after.stamp), dialect.value(after.id, 'id'))}`
    : NOTHING
  const rows = yield* select<{task_id: string; updated_at_ms: unknown}>(sql`
    select ${idColumn(dialect)}, ${timeColumns(dialect, 'updated_at')} from ${from(db, selection, source)} ${further}
    order by updated_at desc, id desc limit ${dialect.limit(limit)}`)
  return rows.map((row) => ({stamp: Number(row.updated_at_ms), id: row.task_id}))
}

export function* countMatches(db: SqlContext, selection: Selection, source: Source): DbOperation<number> {
  if (yield* canSkipScheduled(db, selection, source)) return 0
  const row = yield* selectOne<{total: unknown}>(sql`select count(*) as total from ${from(db, selection, source)}`)
  return Number(row?.total)
}

/** The tasks of one key whose errors are alike. */
export interface ErrorTally {
  errorGroup: string
  key: string
  count: number
  firstAt: Date
  lastAt: Date
  exampleId: string
}

export function* tallyErrors(db: SqlContext, selection: Selection, source: Source): DbOperation<ErrorTally[]> {
  const {dialect, clock} = db
  const rows = yield* select<Record<string, unknown>>(sql`
    select error_group, ${dialect.exact(sql`task_key`)} as exact_key, count(*) as total, ${dialect.digits(sql`max(id)`)} as example_id,
      ${dialect.toMillis(sql`min(updated_at)`)} as first_ms, ${dialect.toMillis(sql`max(updated_at)`)} as last_ms
    from ${from(db, selection, source)} and (error_group is not null or task_status = 'failed')
    group by error_group, exact_key`)
  return rows.map((row) => ({
    errorGroup: String(row.error_group ?? NO_ERROR_GROUP),
    key: String(row.exact_key),
    count: Number(row.total),
    firstAt: clock.toDate(row.first_ms),
    lastAt: clock.toDate(row.last_ms),
    exampleId: String(row.example_id),
  }))
}

export function* readLastErrors(
  {dialect, tables}: SqlContext,
  ids: readonly string[],
): DbOperation<Map<string, string | null>> {
  const rows = yield* select<{task_id: string; last_error: string | null}>(
    sql`select ${idColumn(dialect)}, ${textColumns(dialect, 'last_error')} from ${tables.tasks} where ${withIds(dialect, ids)}`,
  )
  return new Map(rows.map((row) => [row.task_id, row.last_error]))
}
