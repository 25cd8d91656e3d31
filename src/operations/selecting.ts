import {mayWaitLong} from '../features/when-explaining.js'
import type {OperationContext} from '../runtime/runtime.js'
import {type QueueState, readQueueState} from '../store/queue-state.js'
import type {AbnormalThresholds, Selection, VaryingTimeout} from '../store/selection.js'
import {checkOptionNames, checkSignal, checkType} from '../task/checks.js'
import {type CheckedFilter, checkFilter, type TaskFilter} from '../task/filter.js'
import type {Settings} from '../task/settings.js'
import type {TaskStatus} from '../task/status.js'

/**
 * Returns when a task counts as abnormal. A timeout in the filter wins over the workers', and theirs over this
 * manager's.
 */
export function thresholdsOf(
  context: OperationContext,
  state: QueueState,
  {initializedTimeout, runningTimeout}: CheckedFilter = {},
): AbnormalThresholds {
  const {settings} = context
  const waiting = initializedTimeout ? always(initializedTimeout) : waitingTimeout(settings, state)
  const byWorker = new Map([...state.timeouts].map(([id, timeouts]) => [id, timeouts.runningTimeout]))
  const running = runningTimeout ? always(runningTimeout) : {usual: settings.runningTimeout, exceptions: byWorker}
  return {waiting, running, exempt: mayWaitLong(context, state, waiting)}
}

function always(timeout: number): VaryingTimeout {
  return {usual: timeout, exceptions: new Map()}
}

/** No worker holds a waiting task, so its key gets the longest timeout among the live workers that could take it. */
function waitingTimeout(settings: Settings, {workers, timeouts, controls}: QueueState): VaryingTimeout {
  const exceptions = new Map<string, number>()
  for (const {id, keys} of workers.filter(({alive}) => alive)) {
    const {initializedTimeout} = timeouts.get(id) ?? settings
    for (const key of keys) exceptions.set(key, Math.max(initializedTimeout, exceptions.get(key) ?? 0))
  }
  // A task must be abnormal once it has expired, or a rerun would not renew it.
  for (const [key, {expiresAfter}] of controls) if (expiresAfter) exceptions.set(key, expiresAfter)
  return {usual: settings.initializedTimeout, exceptions}
}

/** `usualStatus` applies if the filter has no status. */
export async function toSelection(
  context: OperationContext,
  filter: TaskFilter,
  usualStatus?: TaskStatus,
): Promise<Selection> {
  const checked = checkFilter(filter)
  const statuses = checked.statuses ?? (usualStatus && [usualStatus])
  return {...checked, statuses, thresholds: thresholdsOf(context, await context.run(readQueueState), checked)}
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
