import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {SqlContext} from '../../database/dialect.js'
import {classify} from '../../database/faults.js'
import {and, idColumn, withIds} from '../../database/fragments.js'
import type {PartialIndex} from '../../database/indexes.js'
import {type DbOperation, execute, select} from '../../database/operation.js'
import type {BackgroundJob, OperationContext} from '../../runtime/runtime.js'
import type {DueIn} from '../../store/due-work.js'

/*
 * Order keys. Tasks with the same order key run one at a time, in the order of their ids. Only the task whose
 * `order_state` is `turn` can be claimed, and a unique index allows one such task for each order key. The states:
 *
 *   null      it has just joined the line
 *   behind    another task has the turn
 *   turn      kept through retries, rescues and failure
 *   left      it succeeded or was cancelled, and the turn has been passed on
 *   discard   it succeeded, and is deleted once the turn has been passed on
 *
 * A task that has joined or finished is "unsettled" until a turn has been given for its order key. So the table
 * itself remembers what remains to be done, any process can do it, and no lock is needed.
 */

/** A task in one of these statuses holds up the tasks behind it. */
const IN_LINE = "task_status in ('scheduled', 'initialized', 'running', 'failed')"
export const inLine = sql.raw(IN_LINE)

export const LINE_INDEX: PartialIndex = {
  name: 'line',
  where: `case when order_key is not null then ${IN_LINE} end`,
  firstColumn: 'order_key',
  virtualColumn: 'line_key',
}

export const TURN_INDEX: PartialIndex = {
  name: 'turn',
  where: `case when order_state = 'turn' then ${IN_LINE} end`,
  firstColumn: 'order_key',
  virtualColumn: 'turn_key',
}

const UNSETTLED_INDEX: PartialIndex = {
  name: 'unsettled',
  where: `case when order_key is null then false when ${IN_LINE} then order_state is null else coalesce(order_state, '') <> 'left' end`,
  firstColumn: 'id',
  virtualColumn: 'unsettled',
}

const SETTLING_BATCH = 1000

/** Selects 0 if any task is unsettled, and otherwise null. */
export const unsettledDueIn: DueIn = ({dialect, tables}) => {
  const {where, column} = dialect.partial(UNSETTLED_INDEX)
  return sql`(select 0 from ${tables.tasks} ${dialect.using(tables, UNSETTLED_INDEX)} where ${where} order by ${column} limit 1)`
}

export const orderJob: BackgroundJob = {
  dueIn: unsettledDueIn,
  async run({store}) {
    const {examined, granted} = await store.runAsWorker(settleOrder)
    return {handled: examined, claimable: granted}
  },
}

/** Settles batch after batch, until no task is unsettled. */
export async function settleAllOrder({run, wake}: OperationContext, signal?: AbortSignal): Promise<void> {
  while (!signal?.aborted) {
    const {examined, granted} = await run(settleOrder)
    if (granted > 0) wake({scan: true})
    if (examined < SETTLING_BATCH) break
  }
}

/** Settles a batch of order keys. Returns how many rows it looked at, and how many tasks got their turn. */
export function* settleOrder(db: SqlContext): DbOperation<{examined: number; granted: number}> {
  const {dialect, tables} = db
  const unsettled = dialect.partial(UNSETTLED_INDEX)
  // One statement, so one snapshot: a task is only put behind a holder that will see the task when it finishes.
  const rows = yield* select<UnsettledRow>(sql`
    select ${idColumn(dialect)}, order_state, case when ${inLine} then 1 end as has_joined,
      ${firstOf(db, TURN_INDEX, sql`own.order_key`)} as holder_id, ${firstOf(db, LINE_INDEX, sql`own.order_key`)} as first_id
    from ${tables.tasks} as own ${dialect.using(tables, UNSETTLED_INDEX)} where ${unsettled.where}
    order by ${unsettled.column}, id limit ${dialect.limit(SETTLING_BATCH)}`)
  const next = new Set(rows.flatMap((row) => (row.holder_id === null && row.first_id !== null ? [row.first_id] : [])))
  const granted = yield* grantTurns(db, [...next])
  if (granted === undefined) return {examined: rows.length, granted: 0}
  // Mark a row only if it is unchanged. A task that has finished meanwhile may have a turn to pass on.
  const joined = rows.filter((row) => row.has_joined != null && !next.has(row.task_id)).map((row) => row.task_id)
  const finished = rows.filter((row) => row.has_joined == null).map((row) => row.task_id)
  yield* setOrderState(db, joined, 'behind', sql`case when ${inLine} then order_state is null end`)
  if (rows.some((row) => row.order_state === 'discard')) {
    yield* execute(dialect.deleteById(tables, and(withIds(dialect, finished), sql`order_state = 'discard'`)))
  }
  yield* setOrderState(db, finished, 'left', sql`not (${inLine})`)
  return {examined: rows.length, granted}
}

interface UnsettledRow {
  task_id: string
  order_state: string | null
  has_joined: unknown
  holder_id: string | null
  first_id: string | null
}

export function* setOrderState(
  {dialect, tables}: SqlContext,
  ids: readonly string[],
  state: string | null,
  where: Sql,
): DbOperation<number> {
  if (ids.length === 0) return 0
  return yield* execute(sql`
    update ${tables.tasks} ${dialect.using(tables, 'primary')} set order_state = ${sql.lit(state)}
    where ${withIds(dialect, ids)} and ${where}`)
}

/** Selects the lowest id that the index holds for one order key, as text. */
export function firstOf({dialect, tables}: SqlContext, index: PartialIndex, orderKey: Sql): Sql {
  const {where, column} = dialect.partial(index)
  return dialect.digits(sql`(
    select id from ${tables.tasks} ${dialect.using(tables, index)} where ${where} and ${column} = ${orderKey}
    order by ${column}, id limit 1)`)
}

/** Returns undefined if another process gave a turn first. The next pass will see that turn. */
function* grantTurns({dialect, tables, clock}: SqlContext, ids: readonly string[]): DbOperation<number | undefined> {
  if (ids.length === 0) return 0
  try {
    // Reset `updated_at`: time spent behind other tasks must not count towards `initializedTimeout`.
    return yield* execute(sql`
      update ${tables.tasks} ${dialect.using(tables, 'primary')}
      set order_state = 'turn', updated_at = case when task_status = 'initialized' then ${clock.now} else updated_at end
      where ${withIds(dialect, ids)} and coalesce(order_state, '') <> 'turn' and case when ${inLine} then true end`)
  } catch (error) {
    if (classify(error) !== 'duplicate') throw error
    return undefined
  }
}

/** Restarts lines that have no holder, as when someone has deleted it by hand. Returns how many. */
export function* repairOrder(db: SqlContext): DbOperation<number> {
  const {dialect, tables} = db
  const {where, column} = dialect.partial(LINE_INDEX)
  const stuck = yield* select<{first_id: string}>(sql`
    select ${firstOf(db, LINE_INDEX, sql`line`)} as first_id
    from (select distinct ${column} as line from ${tables.tasks} ${dialect.using(tables, LINE_INDEX)} where ${where}) as lines_found
    where ${firstOf(db, TURN_INDEX, sql`line`)} is null limit ${sql.lit(SETTLING_BATCH)}`)
  return yield* setOrderState(
    db,
    stuck.map((row) => row.first_id),
    null,
    sql`order_state = 'behind'`,
  )
}
