import {ConnectionError} from '../task/errors.js'
import {monotonicNow, sleep} from '../task/host.js'

const LONGEST_WAIT = 30_000

/**
 * On SQLite some ORMs share one connection between all callers, so a second transaction would become part of the first.
 * This calls `begin` once no transaction is open. `begin` must make `isBusy` true before it awaits anything.
 */
export async function whenFree<T>(isBusy: () => boolean, begin: () => Promise<T>): Promise<T> {
  const began = monotonicNow()
  while (isBusy()) {
    if (monotonicNow() - began > LONGEST_WAIT) {
      throw new ConnectionError(
        `The ORM's one connection stayed in a transaction for ${LONGEST_WAIT / 1000} s. Inside a transaction of your own, enqueue with runWithTx.`,
      )
    }
    await sleep(2)
  }
  return begin()
}
