import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {SqlContext} from '../../database/dialect.js'
import {classify} from '../../database/faults.js'
import {and, idColumn, withIds} from '../../database/fragments.js'
import type {PartialIndex} from '../../database/indexes.js'
import {type DbOperation, execute, select} from '../../database/operation.js'
import {type RefusedRow, skippingRefused} from '../../database/refusals.js'
import type {BackgroundJob, OperationContext, Runtime} from '../../runtime/runtime.js'
import {SetAside} from '../../runtime/set-aside.js'
import type {DueIn} from '../../store/due-work.js'
import type {Run} from '../../store/store.js'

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
  during: 'passing on turns',
  dueIn: unsettledDueIn,
  async run({store, reporter}, setAside) {
    const onKept = (row: RefusedRow): void => reporter.refused(orderJob.during, [row])
    const {examined, granted} = await settleBatch(store.runAsWorker, setAside, onKept)
    return {handled: examined, claimable: granted}
  },
}

/** Settles batch after batch, until no task is unsettled but those that the database refuses to change. */
export async function settleAllOrder({dialect, run, wake}: OperationContext, signal?: AbortSignal): Promise<void> {
  const setAside = new SetAside(dialect, () => {})
  while (!signal?.aborted && !setAside.isFull) {
    const {examined, granted} = await settleBatch(run, setAside, () => {})
    if (granted > 0) wake({scan: true})
    if (examined < SETTLING_BATCH) break
  }
}

interface Settled {
  /** How many rows were looked at. */
  examined: number
  /** How many tasks got their turn. */
  granted: number
}

/** A `cleanSucceeded` task that cannot be deleted leaves its line and stays in the table. `onKept` is told of it. */
async function settleBatch(run: Run, setAside: SetAside, onKept: (row: RefusedRow) => void): Promise<Settled> {
  const total = {examined: 0, granted: 0}
  const settle = async (only: Sql | undefined, discards = true): Promise<void> => {
    const {examined, granted} = await run(settleOrder, only, discards)
    total.examined += examined
    total.granted += granted
  }
  await setAside.runBatch({
    run: settle,
    find: async (only) => (await run(readUnsettled, only)).map((row) => row.task_id),
    fallBack: (only, refused) => settle(only, false).then(() => onKept(refused)),
  })
  return total
}

/**
 * Reads the unsettled tasks and their holders in one snapshot. So a task is put behind a holder only if that holder
 * will see the task when it finishes.
 */
function readUnsettled(db: SqlContext, only: Sql | undefined): DbOperation<UnsettledRow[]> {
  const {dialect, tables} = db
  const unsettled = dialect.partial(UNSETTLED_INDEX)
  return select<UnsettledRow>(sql`
    select ${idColumn(dialect)}, order_state, case when ${inLine} then 1 end as has_joined,
      ${firstOf(db, TURN_INDEX, sql`own.order_key`)} as holder_id, ${firstOf(db, LINE_INDEX, sql`own.order_key`)} as first_id
    from ${tables.tasks} as own ${dialect.using(tables, UNSETTLED_INDEX)} where ${and(unsettled.where, only)}
    order by ${unsettled.column}, id limit ${dialect.limit(SETTLING_BATCH)}`)
}

/** Settles a batch of order keys. */
function* settleOrder(db: SqlContext, only: Sql | undefined, discards: boolean): DbOperation<Settled> {
  const {dialect, tables} = db
  const rows = yield* readUnsettled(db, only)
  const next = new Set(rows.flatMap((row) => (row.holder_id === null && row.first_id !== null ? [row.first_id] : [])))
  const granted = yield* grantTurns(db, [...next])
  if (granted === undefined) return {examined: rows.length, granted: 0}
  // Mark a row only if it is unchanged. A task that has finished meanwhile may have a turn to pass on.
  const joined = rows.filter((row) => row.has_joined != null && !next.has(row.task_id)).map((row) => row.task_id)
  const finished = rows.filter((row) => row.has_joined == null).map((row) => row.task_id)
  yield* setOrderState(db, joined, 'behind', sql`case when ${inLine} then order_state is null end`)
  if (discards && rows.some((row) => row.order_state === 'discard')) {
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

/** Restarts lines that have no holder, as when someone has deleted it by hand. */
export async function repairOrder({store, reporter, wake}: Runtime): Promise<void> {
  const stuck = await store.runAsWorker(findStuck)
  const restart = (ids: readonly string[]): Promise<number> =>
    store.runAsWorker(setOrderState, ids, null, sql`order_state = 'behind'`)
  reporter.refused(orderJob.during, await skippingRefused(stuck, restart))
  if (stuck.length > 0) wake({dueWork: true})
}

/** Returns the first task of each line that has no holder. */
function* findStuck(db: SqlContext): DbOperation<string[]> {
  const {dialect, tables} = db
  const {where, column} = dialect.partial(LINE_INDEX)
  const stuck = yield* select<{first_id: string}>(sql`
    select ${firstOf(db, LINE_INDEX, sql`line`)} as first_id
    from (select distinct ${column} as line from ${tables.tasks} ${dialect.using(tables, LINE_INDEX)} where ${where}) as lines_found
    where ${firstOf(db, TURN_INDEX, sql`line`)} is null limit ${sql.lit(SETTLING_BATCH)}`)
  return stuck.map((row) => row.first_id)
}
