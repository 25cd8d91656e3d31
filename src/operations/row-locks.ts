import type {OperationContext} from '../runtime/runtime.js'
import {jittered} from '../runtime/timing.js'
import {findLocked} from '../store/running-rows.js'
import type {Run} from '../store/store.js'
import {sleep} from '../task/host.js'

const LONGEST_PAUSE = 500

/** The sessions in which a change is running that may be waiting for a row's lock. */
const mayBeWaiting = new WeakSet<Run>()

/**
 * Calls `change`, which locks the rows of these tasks. A statement that waits for a lock keeps its connection, and a
 * few would fill the pool. So only one change at a time waits in the database. The others wait here while another
 * transaction has any of their rows, and hold no connection.
 */
export async function changeRows<T>(
  {run}: OperationContext,
  ids: readonly string[],
  change: () => Promise<T>,
): Promise<T> {
  for (let tries = 0; mayBeWaiting.has(run); tries++) {
    // A role may be allowed to delete rows and not to lock them. The change itself reports any other error.
    const locked = await run(findLocked, ids).catch(() => undefined)
    if (!locked?.size) return change()
    await sleep(jittered(Math.min(LONGEST_PAUSE, 2 * 1.5 ** tries), 0.3))
  }
  mayBeWaiting.add(run)
  try {
    return await change()
  } finally {
    mayBeWaiting.delete(run)
  }
}
