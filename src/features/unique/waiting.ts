import type {SqlContext} from '../../database/dialect.js'
import type {DbOperation} from '../../database/operation.js'
import {Turns} from '../../database/turns.js'
import {jittered, within} from '../../runtime/timing.js'
import type {Store} from '../../store/store.js'
import {TaskCliError} from '../../task/errors.js'
import {monotonicNow, sleep} from '../../task/host.js'

const LONGEST_PAUSE = 500
/** How long to wait for a second connection. An application's pool may be full of transactions that each want one. */
const SECOND_CONNECTION_WAIT = {own: 2000, lent: 200}

/** Runs a read on another connection. Returns undefined if no connection comes free soon. */
export type ReadElsewhere = <T>(read: (db: SqlContext) => DbOperation<T>) => Promise<T | undefined>

/**
 * What an enqueue does if an open transaction holds its unique key. In a caller's transaction it waits there. On a
 * connection that others share it throws `KeyIsBusyError`. `waited` is the milliseconds since its first try.
 */
export type KeyWait =
  {inCallersTransaction: true; readElsewhere: ReadElsewhere} | {inCallersTransaction: false; waited?: number}

/** Nothing was inserted, because an open transaction holds a unique key. Only `KeyWaiters` sees this error. */
export class KeyIsBusyError extends TaskCliError {
  readonly code = 'KEY_IS_BUSY'

  constructor() {
    super('An open transaction holds the unique key.')
  }
}

/** Lets enqueues wait for unique keys without holding up anybody else. */
export class KeyWaiters {
  readonly #retries = new Turns()
  #lateReads = 0

  constructor(private readonly store: Store) {}

  /** Calls `insert` until no key is busy. Waiters hold no connection, and their retries take turns on one. */
  async outsideTransaction<T>(insert: (wait: KeyWait) => Promise<T>): Promise<T> {
    const began = monotonicNow()
    const once = (): Promise<T> => insert({inCallersTransaction: false, waited: monotonicNow() - began})
    for (let tries = 0; ; tries++) {
      try {
        return await (tries === 0 ? once() : this.#retries.take(once))
      } catch (error) {
        if (!(error instanceof KeyIsBusyError)) throw error
      }
      await sleep(jittered(Math.min(LONGEST_PAUSE, 2 * 1.5 ** tries), 0.3))
    }
  }

  readonly inTransaction: KeyWait = {inCallersTransaction: true, readElsewhere: (read) => this.#readElsewhere(read)}

  async #readElsewhere<T>(read: (db: SqlContext) => DbOperation<T>): Promise<T | undefined> {
    if (this.#lateReads > 0) return undefined
    // The read only serves to avoid locks, so the enqueue goes on without it after any failure.
    const answer = this.store.runAsWorker(read).catch(() => undefined)
    if (await within(this.store.database.target ? SECOND_CONNECTION_WAIT.own : SECOND_CONNECTION_WAIT.lent, answer))
      return answer
    this.#lateReads++
    void answer.then(() => this.#lateReads--)
    return undefined
  }
}
