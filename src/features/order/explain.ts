import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {hasStatus, withIds} from '../../database/fragments.js'
import {type DbOperation, selectOne} from '../../database/operation.js'
import type {OperationContext} from '../../runtime/runtime.js'
import {countOf, warning} from '../../task/findings.js'
import type {TaskRecord, Waiting} from '../../task/record.js'
import type {Finding} from '../../task/reports.js'
import type {TaskStatus} from '../../task/status.js'
import {quote} from '../../task/text.js'
import {firstOf, LINE_INDEX, TURN_INDEX} from './order.js'

export const IS_BEHIND = sql`coalesce(order_state, '') = 'behind'`

export async function explainOrder({run}: OperationContext, {id, orderKey}: TaskRecord): Promise<Waiting | undefined> {
  const behind = orderKey === null ? undefined : await run(findLineLeader, orderKey)
  if (!behind || behind.id === id) return undefined
  const remedy = behind.status === 'failed' ? ' Rerun or cancel that one.' : ''
  const message = `It is behind task ${behind.id} (${behind.status}) in the order key ${quote(orderKey)}.${remedy}`
  return {reason: 'behind', message, behind}
}

export async function diagnoseOrder({run}: OperationContext): Promise<Finding | false> {
  const blocked = await run(countBlockedLines)
  const remedy = 'Rerun or cancel it. See: task-cli inspect failed'
  return blocked > 0 && warning('rows', `A failed task holds up ${countOf(blocked, 'order key')}.`, remedy)
}

/** Returns the task that has the turn of an order key, or else the task that is about to get it. */
function* findLineLeader(db: SqlContext, orderKey: string): DbOperation<{id: string; status: TaskStatus} | undefined> {
  const {dialect, tables} = db
  const key = sql`${orderKey}`
  const leader = yield* selectOne<{task_id: string | null}>(
    sql`select coalesce(${firstOf(db, TURN_INDEX, key)}, ${firstOf(db, LINE_INDEX, key)}) as task_id`,
  )
  if (!leader?.task_id) return undefined
  const row = yield* selectOne<{task_status: TaskStatus}>(
    sql`select task_status from ${tables.tasks} where ${withIds(dialect, [leader.task_id])}`,
  )
  return row && {id: leader.task_id, status: row.task_status}
}

/** Counts the order keys in which a failed task has the turn. */
function* countBlockedLines({dialect, tables}: SqlContext): DbOperation<number> {
  const row = yield* selectOne<{total: unknown}>(sql`
    select count(*) as total from ${tables.tasks} ${dialect.using(tables, 'status')} where ${hasStatus('failed')} and order_state = 'turn'`)
  return Number(row?.total)
}
