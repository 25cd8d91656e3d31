import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import type {DbOperation} from '../../database/operation.js'
import type {Candidate} from '../../store/changes.js'
import type {NewTask} from '../../store/insertion.js'
import type {Outcome} from '../../store/outcomes.js'
import type {ArchivedTask} from '../../task/archived.js'
import {inLine, setOrderState} from './order.js'

/**
 * Marks a task as `behind` if an earlier task in the list has its order key. The order job then need not look at it.
 */
export function markFollowers(tasks: readonly NewTask[]): readonly NewTask[] {
  if (tasks.every(({orderKey}) => orderKey === null)) return tasks
  const seen = new Set<string>()
  // Copies, because a task of a batch that was refused is inserted again on its own.
  return tasks.map((task) => {
    if (task.orderKey === null) return task
    if (seen.has(task.orderKey)) return {...task, orderState: 'behind'}
    seen.add(task.orderKey)
    return task
  })
}

/** Before a rerun: a task that has left its line joins it again. A failed task never left, so it keeps its turn. */
export function rejoinLines(db: SqlContext, candidates: readonly Candidate[]): DbOperation<number> {
  const ids = candidates.filter(({orderKey}) => orderKey !== null).map(({id}) => id)
  return setOrderState(db, ids, null, sql`not (${inLine})`)
}

/** A restored task had left its line, unless it is failed. A failed task joins the line again, and holds it up. */
export function restoredOrderState({orderKey, status}: ArchivedTask): string | null {
  return orderKey === null || status === 'failed' ? null : 'left'
}

/** The outcome for `cleanSucceeded`. The row must stay until its turn has been passed on. */
export const DISCARD_AFTER_TURN: Pick<Outcome, 'discard' | 'orderState'> = {discard: 'later', orderState: 'discard'}

/** Match the finished tasks that no line needs: now, or after the next settling. */
export const HAS_LEFT = sql`(order_key is null or order_state = 'left')`
export const WILL_LEAVE = sql`(order_key is null or task_status <> 'failed')`
