import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {KeyScan, SqlContext} from '../database/dialect.js'
import {ago, and, hasStatus, idColumn, numberOrNull, stillHasStatus, withIds, withKeys} from '../database/fragments.js'
import {DUE_INDEX, SUSPECT_RANK} from '../database/indexes.js'
import {atomically, type DbOperation, execute, select, selectOne} from '../database/operation.js'
import {toClaimable} from './transitions.js'

/** Selects the milliseconds until some background work is due. Zero or less means now, and null means never. */
export type DueIn = (db: SqlContext) => Sql

/** Everything besides claiming that a worker may have to do. */
export interface DueWork {
  /** One answer for each question, in the same order. */
  dueIn: Array<number | null>
  /** Changes whenever a pause or a limit does. */
  controlsRevision: number
}

/** Asks all questions in one statement, so that an idle worker costs the database little. */
export function* readDueWork(db: SqlContext, questions: readonly DueIn[]): DbOperation<DueWork> {
  const answers = questions.map((dueIn, place) => sql`${dueIn(db)} as ${sql.raw(`due_in_${place}`)}`)
  const row = yield* selectOne<Record<string, unknown>>(
    sql`select ${sql.join(answers)}, (select sum(revision) from ${db.tables.keys}) as revision`,
  )
  return {
    dueIn: questions.map((_, place) => numberOrNull(row?.[`due_in_${place}`])),
    controlsRevision: Number(row?.revision ?? 0),
  }
}

export const nextTaskDueIn: DueIn = ({dialect, tables}) => {
  const {where, column} = dialect.partial(DUE_INDEX)
  return sql`(
    select ${dialect.toMillis(column)} from ${tables.tasks} ${dialect.using(tables, DUE_INDEX)}
    where ${where} order by ${column} limit 1) - ${dialect.toMillis(dialect.now)}`
}

const PROMOTION_BATCH = 1000

/** Returns the ids of a batch of due tasks. In a transaction, they stay locked. */
export function* findDue({dialect, tables}: SqlContext, only?: Sql): DbOperation<string[]> {
  const {where, column} = dialect.partial(DUE_INDEX)
  const rows = yield* select<{task_id: string}>(sql`
    select ${idColumn(dialect)} from ${tables.tasks} ${dialect.using(tables, DUE_INDEX)}
    where ${and(where, sql`${column} <= ${dialect.now}`, only)}
    order by ${column} limit ${dialect.limit(PROMOTION_BATCH)} ${dialect.skipLocked}`)
  return rows.map((row) => row.task_id)
}

/** Moves a batch of due tasks from `scheduled` to `initialized`, and returns how many. */
export function* promoteDue(db: SqlContext, only?: Sql): DbOperation<number> {
  const {dialect, tables} = db
  yield* atomically()
  const ids = yield* findDue(db, only)
  if (ids.length === 0) return 0
  return yield* execute(sql`
    update ${tables.tasks} ${dialect.using(tables, 'primary')} set ${toClaimable(db)} where ${withIds(dialect, ids)}`)
}

const MAX_CLOCK_CORRECTIONS = 10_000
/** A row counts as ahead of the clock only beyond this. A statement's clock stands still while it waits for a lock. */
const AHEAD_OF_CLOCK = 60_000

function isRetryAheadOfClock({clock}: SqlContext): Sql {
  return sql`retries > 0 and run_at is not null and updated_at > ${clock.ago(-AHEAD_OF_CLOCK)}`
}

/** Returns the retries that were scheduled before the clock was set back, and so would wait too long. */
export function* findRetriesAheadOfClock(db: SqlContext): DbOperation<string[]> {
  const {dialect, tables, clock} = db
  // Local times go back every year, and cannot be compared with `run_at`.
  if (clock.timeZone !== 'UTC') return []
  const rows = yield* select<{task_id: string}>(sql`
    select ${idColumn(dialect)} from ${tables.tasks} ${dialect.using(tables, 'status')}
    where ${hasStatus('scheduled')} and ${isRetryAheadOfClock(db)}
    order by updated_at limit ${dialect.limit(MAX_CLOCK_CORRECTIONS)}`)
  return rows.map((row) => row.task_id)
}

/** Starts the wait of each such retry again, from now. */
export function restartRetryWaits(db: SqlContext, ids: readonly string[]): DbOperation<number> {
  const {dialect, tables, clock} = db
  const wait = sql`${dialect.toMillis(sql`run_at`)} - ${dialect.toMillis(sql`updated_at`)}`
  return execute(sql`
    update ${tables.tasks} ${dialect.using(tables, 'primary')} set run_at = ${dialect.fromNow(wait)}, updated_at = ${clock.now}
    where ${and(withIds(dialect, ids), stillHasStatus('scheduled'), isRetryAheadOfClock(db))}`)
}

/**
 * Returns whether any of the keys has a task that is running, claimable, due or awaiting a retry, or whether
 * `hasOtherWork` is true. It is one statement, so a task that moves between those states cannot be missed.
 */
export function* hasWork(
  db: SqlContext,
  scans: readonly KeyScan[],
  hasOtherWork: (db: SqlContext) => Sql,
  retryHorizon?: number,
): DbOperation<boolean> {
  if (scans.length === 0) return false
  const {dialect, tables} = db
  const ours = withKeys(
    dialect,
    scans.map(({key}) => key),
  )
  const isInTime = retryHorizon === undefined ? sql`true` : sql`run_at <= ${ago(dialect, -retryHorizon)}`
  const byStatus = sql`${tables.tasks} ${dialect.using(tables, 'status')}`
  const row = yield* selectOne(sql`
    select 1 from (select 1 as one) as single where
      exists (select 1 from (${dialect.selectHeads(db, scans, SUSPECT_RANK)}) as heads where head is not null)
      or exists (select 1 from ${byStatus} where ${hasStatus('running')} and ${ours})
      or ${hasOtherWork(db)}
      or exists (select 1 from ${byStatus} where ${hasStatus('scheduled')} and ${ours} and (attempts > 0 and ${isInTime} or run_at <= ${dialect.now}))`)
  return row !== undefined
}
