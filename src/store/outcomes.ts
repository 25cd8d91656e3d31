import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {idColumn, stillHasStatus, toRowset, withIds} from '../database/fragments.js'
import {type DbOperation, execute, select} from '../database/operation.js'
import {errorGroupOf} from '../task/error-group.js'
import type {TaskStatus} from '../task/status.js'
import {encodeEntry, type NewEntry} from './history.js'
import {toOutcome, toSucceeded} from './transitions.js'

/** How one attempt ends. If a member is left out, the row keeps its value. */
export interface Outcome {
  id: string
  attempt: number
  status: Exclude<TaskStatus, 'running'>
  /** For `succeeded`: `now` deletes the row, and `later` means that a feature will delete it. */
  discard?: 'now' | 'later'
  orderState?: string
  /** For `scheduled`: milliseconds until it is due. */
  delay?: number
  retries?: number
  crashes?: number
  suspect?: boolean
  result?: string | null
  error?: string
  entry?: NewEntry
}

/**
 * - `stale`: another attempt or an operator has taken over.
 * - `cancelling`: the attempt is current, but may only end as `cancelled`.
 * - `ignored`: the attempt is current, but a trigger or a policy has skipped the row without an error.
 */
export type WriteResult = 'recorded' | 'stale' | 'cancelling' | 'ignored'

/** Writes each outcome whose attempt is still the current one. Safe to repeat after a lost reply. */
export function* recordOutcomes(
  db: SqlContext,
  workerId: string,
  outcomes: readonly Outcome[],
): DbOperation<WriteResult[]> {
  if ((yield* writeOutcomes(db, workerId, outcomes)) === outcomes.length) return outcomes.map(() => 'recorded')
  const rows = yield* readAttempts(
    db,
    outcomes.map(({id}) => id),
  )
  return outcomes.map(({id, attempt, status, discard}) => {
    const row = rows.get(id)
    if (!row) return discard ? 'recorded' : 'stale'
    if (Number(row.attempts) !== attempt) return 'stale'
    if (row.task_status !== 'running') return row.task_status === status ? 'recorded' : 'stale'
    if (row.worker_id !== workerId) return 'stale'
    return Number(row.cancelling) === 1 && status !== 'cancelled' ? 'cancelling' : 'ignored'
  })
}

interface AttemptRow {
  task_id: string
  task_status: TaskStatus
  attempts: unknown
  worker_id: string | null
  cancelling: unknown
}

function* readAttempts({dialect, tables}: SqlContext, ids: readonly string[]): DbOperation<Map<string, AttemptRow>> {
  const rows = yield* select<AttemptRow>(sql`
    select ${idColumn(dialect)}, task_status, attempts, worker_id, cancelling
    from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)}`)
  return new Map(rows.map((row) => [row.task_id, row]))
}

/** Returns how many were written. The commonest outcome, a first attempt that succeeded, needs nothing but its id. */
export function* writeOutcomes(db: SqlContext, workerId: string, outcomes: readonly Outcome[]): DbOperation<number> {
  const {dialect, tables} = db
  const succeeded: string[] = []
  const discarded = new Map<number, string[]>()
  const detailed: Outcome[] = []
  for (const outcome of outcomes) {
    const {id, attempt, status, discard, result} = outcome
    if (discard === 'now') discarded.get(attempt)?.push(id) ?? discarded.set(attempt, [id])
    else if (status === 'succeeded' && attempt === 1 && !discard && result == null) succeeded.push(id)
    else detailed.push(outcome)
  }
  const current = (ids: string[], attempt: number): Sql =>
    sql`${withIds(dialect, ids)} and ${fence(workerId, sql`${attempt}`, sql`0`)}`
  let written = 0
  if (succeeded.length > 0) {
    written += yield* execute(sql`
      update ${tables.tasks} ${dialect.using(tables, 'primary')}
      set ${toSucceeded(db)} where ${current(succeeded, 1)}`)
  }
  for (const [attempt, ids] of discarded) written += yield* execute(dialect.deleteById(tables, current(ids, attempt)))
  if (detailed.length > 0) written += yield* writeDetailed(db, workerId, detailed)
  return written
}

/** Matches a task only while this attempt of this worker is the current one. */
function fence(workerId: string, attempt: Sql, cancelling: Sql): Sql {
  return sql`attempts = ${attempt} and worker_id = ${workerId} and cancelling = ${cancelling} and ${stillHasStatus('running')}`
}

function writeDetailed(db: SqlContext, workerId: string, outcomes: readonly Outcome[]): DbOperation<number> {
  const rowset = toRowset(outcomes, {
    of_id: ['id', ({id}) => id],
    of_attempt: ['integer', ({attempt}) => attempt],
    new_status: ['text', ({status}) => status],
    new_delay: ['integer', ({delay}) => delay],
    new_retries: ['integer', ({retries}) => retries],
    new_crashes: ['integer', ({crashes}) => crashes],
    new_suspect: ['integer', ({suspect}) => (suspect === undefined ? null : Number(suspect))],
    new_order_state: ['text', ({orderState}) => orderState],
    new_result: ['text', ({result}) => result],
    new_error: ['text', ({error}) => error],
    new_error_group: ['text', ({error}) => (error === undefined ? null : errorGroupOf(error))],
    new_entry: ['text', ({entry}) => entry && encodeEntry(entry)],
  })
  const cancelling = sql`case when new_status = 'cancelled' then 1 else 0 end`
  return execute(db.dialect.updateFrom(db.tables, rowset, toOutcome(db), fence(workerId, sql`of_attempt`, cancelling)))
}
