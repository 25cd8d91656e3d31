// What the features do when an attempt ends, and when an operator reruns, purges or restores a finished task.

import type {SqlContext} from '../database/dialect.js'
import type {DbOperation} from '../database/operation.js'
import type {OperationContext} from '../runtime/runtime.js'
import type {Candidate, Refusal} from '../store/changes.js'
import type {ClaimedTask} from '../store/claim.js'
import type {Outcome} from '../store/outcomes.js'
import type {ArchivedTask} from '../task/archived.js'
import {DISCARD_AFTER_TURN, HAS_LEFT, rejoinLines, restoredOrderState, WILL_LEAVE} from './order/joining.js'
import {settleAllOrder} from './order/order.js'
import {uniqueKeyRefusals} from './unique/rerun.js'

/** Returns how to delete the row of a task that has succeeded with `cleanSucceeded`. */
export function discardOf(task: ClaimedTask): Pick<Outcome, 'discard' | 'orderState'> {
  return task.hasOrderKey ? DISCARD_AFTER_TURN : {discard: 'now'}
}

/** Returns whether the end of the task's attempt leaves work for a background job. */
export function leavesBackgroundWork(task: ClaimedTask): boolean {
  return task.hasOrderKey
}

/** Returns why a feature forbids each candidate's rerun. `reserved` carries what earlier candidates have taken. */
export function rerunRefusals(
  db: SqlContext,
  candidates: readonly Candidate[],
  reserved: Map<string, string>,
): DbOperation<Refusal> {
  return uniqueKeyRefusals(db, candidates, reserved)
}

/** Runs in the rerun's transaction, while the candidates are locked and still have their old status. */
export function* beforeRerun(db: SqlContext, candidates: readonly Candidate[]): DbOperation<void> {
  yield* rejoinLines(db, candidates)
}

/** Does the background work that makes finished tasks purgeable, since no worker may be running to do it. */
export function beforePurge(context: OperationContext, signal?: AbortSignal): Promise<void> {
  return settleAllOrder(context, signal)
}

/** Returns the features' columns of a restored task. It is finished, so it holds no unique key. */
export function restoredState(task: ArchivedTask): {orderState: string | null} {
  return {orderState: restoredOrderState(task)}
}

/** Returns whether restoring the task leaves work for a background job. */
export function restoreLeavesBackgroundWork(task: ArchivedTask): boolean {
  return task.orderKey !== null
}

/** Match the finished tasks that no feature needs any more: now, or after `beforePurge`. */
export const PURGEABLE = {now: HAS_LEFT, soon: WILL_LEAVE}
