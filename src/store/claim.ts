import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {ClaimRange, KeyScan, Position, SqlContext} from '../database/dialect.js'
import {compareIds, idColumn, textColumns} from '../database/fragments.js'
import {SUSPECT_RANK} from '../database/indexes.js'
import {type DbOperation, select} from '../database/operation.js'
import {toRunning} from './transitions.js'

/** Later than every task's rank. */
export const LAST_RANK = 2_147_483_647

export interface ClaimRequest extends ClaimRange {
  workerId: string
}

export interface ClaimResult {
  tasks: ClaimedTask[]
  /** Present if a rule of the key ended the claim. `wait` is the milliseconds until another try, or null if unknown. */
  throttled?: {wait: number | null}
}

/** What a handler needs of its row. */
export interface ClaimedTask extends Position {
  key: string
  argument: string | null
  context: string | null
  extra: string | null
  attempt: number
  retries: number
  crashes: number
  hasOrderKey: boolean
}

interface ClaimedRow {
  task_id: string
  task_key: string
  argument: string | null
  context: string | null
  extra: string | null
  /** `rank attempt retries crashes hasOrderKey`, or null if all have the values of a fresh, plain task. */
  counters: string | null
}

/** The columns of a `ClaimedRow`. The counters share one column, because each column costs time in the driver. */
function claimedColumns({dialect}: SqlContext, rank: Sql, attempt: Sql): Sql {
  const numbers = [rank, attempt, sql`retries`, sql`crashes`, sql`case when order_key is null then 0 else 1 end`]
  const counters = dialect.concat(...numbers.flatMap((number) => [dialect.digits(number), sql`' '`]))
  return sql`
    ${idColumn(dialect)}, ${textColumns(dialect, 'task_key', 'argument', 'context')},
    nullif(${dialect.exact(sql`extra`)}, '{}') as extra,
    case when ${attempt} > 1 or priority <> 0 or order_key is not null then ${counters} end as counters`
}

const FRESH = [0, 1, 0, 0, 0]

function toClaimedTask({task_id: id, task_key: key, argument, context, extra, counters}: ClaimedRow): ClaimedTask {
  const [rank = 0, attempt = 1, retries = 0, crashes = 0, ordered] = counters?.split(' ').map(Number) ?? FRESH
  return {id, key, argument, context, extra, rank, attempt, retries, crashes, hasOrderKey: ordered === 1}
}

export function comparePositions(left: Position, right: Position): number {
  return left.rank - right.rank || compareIds(left.id, right.id)
}

/** Returns the tasks in the order in which they should start. */
export function* claimTasks(db: SqlContext, {workerId, ...range}: ClaimRequest): DbOperation<ClaimedTask[]> {
  const rows = yield* db.dialect.claim<ClaimedRow>(db, {
    ...range,
    assignments: toRunning(db, workerId),
    columns: (rank, attempt) => claimedColumns(db, rank, attempt),
  })
  return rows.map(toClaimedTask).sort(comparePositions)
}

/** Returns the first claimable task of each key that has one. It takes no lock, so an idle worker asks this. */
export function* findHeads(
  db: SqlContext,
  scans: readonly KeyScan[],
  withSuspects: boolean,
  only?: Sql,
): DbOperation<Map<string, Position>> {
  const heads = new Map<string, Position>()
  if (scans.length === 0) return heads
  const statement = db.dialect.selectHeads(db, scans, withSuspects ? SUSPECT_RANK : SUSPECT_RANK + 1, only)
  for (const {task_key: key, head} of yield* select<{task_key: string; head: string | null}>(statement)) {
    const [rank, id] = head?.split(':') ?? []
    if (id !== undefined) heads.set(key, {rank: Number(rank), id})
  }
  return heads
}
