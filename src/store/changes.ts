import {sql} from 'kysely'
import type {SqlContext} from '../database/dialect.js'
import {and, idColumn, NOTHING, notBuiltin, textColumns, toRowset, withIds} from '../database/fragments.js'
import {atomically, type DbOperation, execute, select} from '../database/operation.js'
import type {TaskStatus} from '../task/status.js'
import {appendEntry, encodeEntry, type NewEntry} from './history.js'
import {abnormalReason, type Selection, stillMatches} from './selection.js'
import {toCancelled, toCancelling, toRerun} from './transitions.js'
import {hasLiveWorker} from './workers.js'

/** What decides whether an operator's change applies to a task. */
export interface Candidate {
  id: string
  key: string
  status: TaskStatus
  matches: boolean
  abnormal: boolean
  hasLiveWorker: boolean
  cancelling: boolean
  uniqueKey: string | null
  orderKey: string | null
}

/** Returns why a task must be left as it is, or undefined if it may be changed. */
export type Refusal = (candidate: Candidate) => string | undefined

export function* readCandidates(
  db: SqlContext,
  selection: Selection,
  ids: readonly string[],
  lock: boolean,
): DbOperation<Map<string, Candidate>> {
  const {dialect, tables} = db
  const rows = yield* select<Record<string, unknown>>(sql`
    select ${idColumn(dialect)}, task_status, cancelling, ${textColumns(dialect, 'task_key', 'unique_key', 'order_key')},
      case when ${stillMatches(db, selection)} then 1 end as is_match,
      ${abnormalReason(db, selection.thresholds)} as abnormal,
      case when worker_id is not null and ${hasLiveWorker(db)} then 1 end as is_held
    from ${tables.tasks} ${dialect.using(tables, 'primary')}
    where ${and(withIds(dialect, ids), notBuiltin(dialect))} order by id ${lock ? dialect.forUpdate : NOTHING}`)
  const candidates = rows.map(
    (row): Candidate => ({
      id: String(row.task_id),
      key: String(row.task_key),
      status: row.task_status as TaskStatus,
      matches: row.is_match != null,
      abnormal: row.abnormal != null,
      hasLiveWorker: row.is_held != null,
      cancelling: Number(row.cancelling) === 1,
      uniqueKey: row.unique_key as string | null,
      orderKey: row.order_key as string | null,
    }),
  )
  return new Map(candidates.map((candidate) => [candidate.id, candidate]))
}

export interface Rerun {
  candidate: Candidate
  /** Milliseconds until it is due. */
  delay: number
  entry: NewEntry
}

/** If `argument` is undefined, each task keeps its own. */
export function writeReruns(
  db: SqlContext,
  reruns: readonly Rerun[],
  {argument, keepRunAt}: {argument: string | null | undefined; keepRunAt: boolean},
): DbOperation<number> {
  const rowset = toRowset(reruns, {
    of_id: ['id', ({candidate}) => candidate.id],
    new_delay: ['integer', ({delay}) => delay || null],
    new_entry: ['text', ({entry}) => encodeEntry(entry)],
  })
  const correction = argument === undefined ? NOTHING : sql`, argument = ${argument}`
  return execute(db.dialect.updateFrom(db.tables, rowset, sql`${toRerun(db, keepRunAt)} ${correction}`))
}

export function* writeCancels(db: SqlContext, candidates: readonly Candidate[], entry: NewEntry): DbOperation<void> {
  const {dialect, tables} = db
  const pending = candidates.filter(({hasLiveWorker, cancelling}) => !(hasLiveWorker && cancelling))
  for (const held of [true, false]) {
    const ids = pending.filter((candidate) => candidate.hasLiveWorker === held).map(({id}) => id)
    if (ids.length === 0) continue
    const written = dialect.value(encodeEntry(entry), 'text')
    // A dead worker will not record its attempt, so this entry names it. MySQL assigns from left to right.
    const withAttempt = sql`case when task_status = 'running' and attempts > 0
      then ${dialect.concat(sql`'"attempt":'`, dialect.digits(sql`attempts`), sql`','`, written)} else ${written} end`
    yield* execute(sql`
      update ${tables.tasks} ${dialect.using(tables, 'primary')}
      set history = ${appendEntry(dialect, held ? written : withAttempt)}, ${held ? toCancelling() : toCancelled(db)}
      where ${withIds(dialect, ids)}`)
  }
}

/** The selection is checked again, so a task that was rerun meanwhile survives. */
export function* deleteMatches(db: SqlContext, selection: Selection, ids: readonly string[]): DbOperation<number> {
  const {dialect, tables} = db
  // Within a caller's transaction, a refused row must not end that transaction.
  yield* atomically()
  return yield* execute(dialect.deleteById(tables, and(withIds(dialect, ids), stillMatches(db, selection))))
}
