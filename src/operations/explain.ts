import {readNow} from '../database/fragments.js'
import {explainHold, explainSlowness} from '../features/when-explaining.js'
import type {OperationContext} from '../runtime/runtime.js'
import {countWorkersFor, type QueueState} from '../store/queue-state.js'
import {readProgress} from '../store/records.js'
import {formatDuration} from '../task/duration.js'
import type {TaskRecord, Waiting} from '../task/record.js'
import {quote} from '../task/text.js'

/** Returns why a task has not started. If there are several reasons, it returns the one to deal with first. */
export async function explainWait(
  context: OperationContext,
  state: QueueState,
  task: TaskRecord,
): Promise<Waiting | null> {
  const {run} = context
  const {controls, workers} = state
  const {id, key, status, runAt} = task
  if (status !== 'scheduled' && status !== 'initialized') return null
  const hold = await explainHold(context, state, task)
  if (hold) return hold
  const now = await run(readNow)
  if (status === 'scheduled' && runAt === null)
    return {reason: 'not-due', message: 'It is scheduled with no run_at, so it never comes due.'}
  if (status === 'scheduled' && runAt && runAt.getTime() > now) {
    return {
      reason: 'not-due',
      message: `${task.retries > 0 ? 'Its retry' : 'It'} is not due until ${runAt.toISOString()}.`,
      until: runAt,
    }
  }
  const control = controls.get(key)
  if (status === 'initialized' && control?.expiresAfter && now - task.updatedAt.getTime() >= control.expiresAfter) {
    return {
      reason: 'expired',
      message: `It expired after waiting ${formatDuration(control.expiresAfter)}. A rerun renews it.`,
    }
  }
  if (countWorkersFor(workers, key) === 0)
    return {reason: 'no-worker', message: `No live worker has a handler for ${quote(key)}.`}
  const slowness = explainSlowness(state, task)
  if (slowness) return slowness
  if ((await run(readProgress, id))?.suspect) {
    return {
      reason: 'suspect',
      message: 'Workers have died while running it, so it waits for one that can run it apart.',
    }
  }
  return {reason: 'queued', message: 'It is waiting for a free slot.'}
}
