import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import type {Expressions} from '../database/expressions.js'
import {and, hasStatus, idColumn, NOTHING, stillHasStatus, textColumns, withIds} from '../database/fragments.js'
import {atomically, type DbOperation, execute, select} from '../database/operation.js'
import {type Outcome, writeOutcomes} from './outcomes.js'
import {toUnstarted} from './transitions.js'
import {hasLiveWorker} from './workers.js'

/** A running task, as the table has it. */
export interface RunningRow {
  id: string
  key: string
  workerId: string
  attempt: number
  crashes: number
  suspect: boolean
  cancelling: boolean
}

function* readRunningRows(
  {dialect, tables}: SqlContext,
  index: 'status' | 'primary',
  where: Sql,
  lock = NOTHING,
): DbOperation<RunningRow[]> {
  const rows = yield* select<Record<string, unknown>>(sql`
    select ${idColumn(dialect)}, ${textColumns(dialect, 'task_key')}, worker_id, attempts, crashes, suspect, cancelling
    from ${tables.tasks} ${dialect.using(tables, index)} where ${where} ${lock}`)
  return rows.map((row) => ({
    id: String(row.task_id),
    key: String(row.task_key),
    workerId: String(row.worker_id),
    attempt: Number(row.attempts),
    crashes: Number(row.crashes),
    suspect: Number(row.suspect) === 1,
    cancelling: Number(row.cancelling) === 1,
  }))
}

/** Returns the running tasks of our workers. Tasks that GTA runs have no worker id, and are left out. */
export function findRunningRows(db: SqlContext, only?: Sql): DbOperation<RunningRow[]> {
  return readRunningRows(db, 'status', and(hasStatus('running'), sql`worker_id is not null`, only))
}

export function findOrphans(db: SqlContext): DbOperation<RunningRow[]> {
  return findRunningRows(db, sql`not ${hasLiveWorker(db)}`)
}

export function findOwnAndOrphans(db: SqlContext, workerId: string): DbOperation<RunningRow[]> {
  return findRunningRows(db, sql`(worker_id = ${workerId} or not ${hasLiveWorker(db)})`)
}

function heldBy(dialect: Expressions, workerId: string, ids: readonly string[]): Sql {
  return and(withIds(dialect, ids), sql`worker_id = ${workerId}`, stillHasStatus('running'))
}

/** Returns which of the ids the worker holds, as this session sees the table. */
export function* confirmHeld(db: SqlContext, workerId: string, ids: readonly string[]): DbOperation<Set<string>> {
  const runningRows = yield* readRunningRows(db, 'primary', heldBy(db.dialect, workerId, ids))
  return new Set(runningRows.map(({id}) => id))
}

export function* hasSucceeded({dialect, tables}: SqlContext, id: string, attempt: number): DbOperation<boolean> {
  const where = and(withIds(dialect, [id]), sql`attempts = ${attempt}`, stillHasStatus('succeeded'))
  return (
    (yield* select(sql`select 1 from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${where}`)).length > 0
  )
}

/** Turns rows that were inserted as running, and have not started, into ordinary ones. */
export function giveBackUnstarted(
  {dialect, tables}: SqlContext,
  workerId: string,
  ids: readonly string[],
): DbOperation<number> {
  return execute(sql`
    update ${tables.tasks} ${dialect.using(tables, 'primary')}
    set ${toUnstarted()} where ${heldBy(dialect, workerId, ids)}`)
}

export interface Rescued {
  row: RunningRow
  outcome: Outcome
}

/** Ends the attempts of a dead worker with the outcomes from `outcomeOf`. A worker that has come back meanwhile keeps them. */
export function* rescueRunningRows(
  db: SqlContext,
  workerId: string,
  ids: readonly string[],
  outcomeOf: (row: RunningRow) => Outcome,
): DbOperation<Rescued[]> {
  const {dialect} = db
  yield* atomically()
  const orphaned = and(heldBy(dialect, workerId, ids), sql`not ${hasLiveWorker(db)}`)
  const runningRows = yield* readRunningRows(db, 'primary', orphaned, dialect.skipLocked)
  const rescued = runningRows.map((row) => ({row, outcome: outcomeOf(row)}))
  yield* writeOutcomes(
    db,
    workerId,
    rescued.map(({outcome}) => outcome),
  )
  return rescued
}

/** Returns which of the tasks another transaction has locked. It does not wait. */
export function* findLocked({dialect, tables}: SqlContext, ids: readonly string[]): DbOperation<Set<string>> {
  if (dialect.hasOneWriter) return new Set()
  const all = sql`select ${idColumn(dialect)} from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)}`
  const locked = new Set((yield* select<{task_id: string}>(all)).map((row) => row.task_id))
  for (const row of yield* select<{task_id: string}>(sql`${all} ${dialect.skipLocked}`)) locked.delete(row.task_id)
  return locked
}

/** Returns each task's `extra` column, which carries its trace. */
export function* readExtras(
  {dialect, tables}: SqlContext,
  ids: readonly string[],
): DbOperation<Map<string, string | null>> {
  const rows = yield* select<{task_id: string; extra: string | null}>(sql`
    select ${idColumn(dialect)}, ${textColumns(dialect, 'extra')} from ${tables.tasks} ${dialect.using(tables, 'primary')}
    where ${withIds(dialect, ids)}`)
  return new Map(rows.map((row) => [row.task_id, row.extra]))
}
