import {mayWaitLong} from '../features/when-explaining.js'
import type {OperationContext} from '../runtime/runtime.js'
import {type QueueState, readQueueState} from '../store/queue-state.js'
import type {AbnormalThresholds, Selection} from '../store/selection.js'
import {checkOptionNames, checkSignal, checkType} from '../task/checks.js'
import {checkFilter, type TaskFilter} from '../task/filter.js'
import type {TaskStatus} from '../task/status.js'

export function thresholdsOf(context: OperationContext, state: QueueState): AbnormalThresholds {
  const {initializedTimeout, runningTimeout} = context.settings
  return {initializedTimeout, runningTimeout, exempt: mayWaitLong(context, state)}
}

/** `usualStatus` applies if the filter has no status. */
export async function toSelection(
  context: OperationContext,
  filter: TaskFilter,
  usualStatus?: TaskStatus,
): Promise<Selection> {
  const checked = checkFilter(filter)
  const statuses = checked.statuses ?? (usualStatus && [usualStatus])
  return {...checked, statuses, thresholds: thresholdsOf(context, await context.run(readQueueState))}
}

/** Checks what rerun, cancel and purge have in common, so that a mistake does not show only after the first batch. */
export function checkBatchOptions(
  options: {dryRun?: unknown; signal?: unknown; onProgress?: unknown},
  ownNames: readonly string[],
  call: string,
): void {
  checkOptionNames(options, ['dryRun', 'signal', 'onProgress', ...ownNames], call)
  checkType(options.dryRun, 'dryRun', 'boolean')
  checkType(options.onProgress, 'onProgress', 'function')
  checkSignal(options.signal)
}
