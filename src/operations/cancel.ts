import type {OperationContext} from '../runtime/runtime.js'
import {type Candidate, writeCancels} from '../store/changes.js'
import {refuseUndefinedFilter, type TaskFilter} from '../task/filter.js'
import type {CancelOptions} from '../task/operation-options.js'
import type {ChangeReport} from '../task/reports.js'
import {type TaskStatus, UNFINISHED_STATUSES} from '../task/status.js'
import {actorOf, applyChange, type Change} from './change.js'
import {checkBatchOptions, toSelection} from './selecting.js'

const CANCELLABLE: readonly TaskStatus[] = [...UNFINISHED_STATUSES, 'failed']

/** A failed task is cancelled only if it is asked for by id, status or error group. Cancelling it frees its order key. */
export async function cancel(
  context: OperationContext,
  filter: TaskFilter,
  options: CancelOptions,
): Promise<ChangeReport> {
  checkBatchOptions(options, ['actor'], 'cancel')
  refuseUndefinedFilter(filter, 'cancel')
  const actor = actorOf(options)
  const selection = await toSelection(context, filter)
  const asked = selection.statuses ?? (selection.errorGroup === undefined ? UNFINISHED_STATUSES : CANCELLABLE)
  const change: Change = {
    eligible: [{...selection, statuses: asked.filter((status) => CANCELLABLE.includes(status))}],
    // Cancel the first task of an order key last. Otherwise the tasks of a later batch would get their turn and run.
    backwards: true,
    refuse: refuseByStatus,
    write: (db, candidates) => writeCancels(db, candidates, {event: 'cancelled', actor}),
  }
  return applyChange(context, selection, change, options)
}

function refuseByStatus({status}: Candidate): string | undefined {
  if (CANCELLABLE.includes(status)) return undefined
  return status === 'succeeded' ? 'it has succeeded' : `it is ${status} already`
}
