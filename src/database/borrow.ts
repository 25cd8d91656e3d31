import {formatDuration} from '../task/duration.js'
import {ConnectionError} from '../task/errors.js'
import type {Connection, MaybePromise, Query} from './connection.js'
import {Deadline} from './deadline.js'
import {classify, reasonOf} from './faults.js'
import type {Pool} from './pool.js'

/** Lends one connection for the length of `work`. */
export type Borrow = <T>(work: (query: Query) => MaybePromise<T>) => Promise<T>

/** A hasty session gave up on a statement. That is no sign of an outage: most often the statement waited for a lock. */
export class TooSlowError extends ConnectionError {}

/**
 * If a statement gets no answer within `timeout` milliseconds, it is ended on the server, and its connection is cut.
 * That counts as an outage, unless `isHasty` is true.
 */
export function borrowFrom(pool: Pool, description: string, timeout?: number, isHasty = false): Borrow {
  return async (work) => {
    const connection = await pool.acquire()
    let givenUp: Promise<void> | undefined
    const deadline =
      timeout && !connection.isLocal
        ? new Deadline(timeout, () => {
            givenUp = giveUp(connection, timeout)
          })
        : undefined
    try {
      return await work((statement) => {
        // After a statement has timed out, no other may be sent on this connection, and certainly no commit.
        if (givenUp) connection.destroy()
        else deadline?.renew()
        return connection.query(statement)
      })
    } catch (cause) {
      if (givenUp && isHasty) throw new TooSlowError(`The database ${description} was slow to answer.`, {cause})
      if (givenUp || (classify(cause) === 'unavailable' && !connection.isLocal)) {
        pool.budget.closeAll()
        connection.destroy()
      }
      if (!givenUp && !(deadline && reasonOf(cause) === 'timeout')) throw cause
      const limit = formatDuration(timeout ?? 0)
      throw new ConnectionError(`The database ${description} gave no answer in ${limit}. A lock may be held.`, {cause})
    } finally {
      deadline?.cancel()
      // The request to cancel may still be on its way, and would hit the next borrower's statement.
      if (givenUp) connection.destroy()
      pool.release(connection)
    }
  }
}

/**
 * Cancels the statement, then cuts the connection. A server that waits for a lock does not notice a cut, so abandoned
 * statements would use up its connections.
 */
async function giveUp(connection: Connection, timeout: number): Promise<void> {
  await connection.cancel?.(Math.min(timeout / 4, 1000))
  connection.destroy()
}
