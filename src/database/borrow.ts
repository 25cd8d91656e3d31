import {formatDuration} from '../task/duration.js'
import {ConnectionError} from '../task/errors.js'
import type {MaybePromise, Query} from './connection.js'
import {Deadline} from './deadline.js'
import {classify} from './faults.js'
import type {Pool} from './pool.js'

/** Lends one connection for the length of `work`. */
export type Borrow = <T>(work: (query: Query) => MaybePromise<T>) => Promise<T>

/** If a statement gets no answer within `timeout` milliseconds, its connection is cut so that it does not hang. */
export function borrowFrom(pool: Pool, description: string, timeout?: number): Borrow {
  return async (work) => {
    const connection = await pool.acquire()
    const deadline = timeout && !connection.isLocal ? new Deadline(timeout, () => connection.destroy()) : undefined
    try {
      return await work((statement) => {
        deadline?.renew()
        return connection.query(statement)
      })
    } catch (cause) {
      if (classify(cause) === 'unavailable' && !connection.isLocal) {
        // The pool's idle connections most likely lead to the same dead or demoted server.
        pool.close()
        connection.destroy()
      }
      if (!deadline?.passed) throw cause
      throw new ConnectionError(`The database ${description} gave no answer in ${formatDuration(timeout ?? 0)}.`, {
        cause,
      })
    } finally {
      deadline?.cancel()
      pool.release(connection)
    }
  }
}
