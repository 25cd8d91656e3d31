import {isPromise, monotonicNow, setTimer} from '../task/host.js'
import {type BudgetedPool, ConnectionBudget} from './budget.js'
import type {Connection} from './connection.js'
import {answerWithin} from './deadline.js'
import {reasonOf} from './faults.js'

export interface PoolOptions {
  connect(): Promise<Connection>
  size: number
  /** Milliseconds that an unused connection is kept. */
  idleTimeout: number
  /** Returns whether the budget's later pools must leave this one a place. Default: no. */
  keepsOne?(): boolean
}

interface Idle {
  connection: Connection
  since: number
}

/** How long to wait for the server to confirm that a connection has ended. */
const CLOSE_WAIT = 1000

/**
 * One pool for all drivers, in place of their own: it can fail over between hosts, waits for a free connection
 * without a timeout, lets the process exit when idle, and opens again after `close`.
 */
export class Pool implements BudgetedPool {
  readonly #idle: Idle[] = []
  readonly #waiting: Array<{resolve(): void; reject(error: unknown): void}> = []
  readonly #lent = new Set<Connection>()
  /** Lent out when the pool was closed, and so closed on their return. */
  readonly #retired = new WeakSet<Connection>()
  #opening = 0
  #turns = 0
  #reaper: NodeJS.Timeout | undefined

  constructor(
    private readonly options: PoolOptions,
    readonly budget = new ConnectionBudget(),
  ) {
    budget.add(this)
  }

  get count(): number {
    return this.#idle.length + this.#lent.size + this.#opening
  }

  get keepsOne(): boolean {
    return this.options.keepsOne?.() ?? false
  }

  get idleSince(): number | undefined {
    return this.#idle[0]?.since
  }

  async acquire(): Promise<Connection> {
    if (this.#turns < this.options.size) this.#turns++
    else await new Promise<void>((resolve, reject) => this.#waiting.push({resolve, reject}))
    try {
      this.#reap()
      for (;;) {
        let connection: Connection | undefined
        if (this.#idle.length > 0) {
          const found = this.#lendIdle()
          connection = isPromise(found) ? await found : found
        } else {
          const place = this.budget.takePlace(this)
          // Awaited here and not in a helper, so that a caller who came later cannot resume first.
          if (place) connection = await this.#lendNew(place)
          else await this.budget.whenChanged(this)
        }
        if (connection) return connection
      }
    } catch (error) {
      // If no connection is open, fail all waiters now. Otherwise each would wait through its own connect timeout.
      if (this.#lent.size + this.#idle.length === 0) for (const {reject} of this.#waiting.splice(0)) reject(error)
      this.#passTurn()
      throw error
    }
  }

  release(connection: Connection): void {
    const isSpare = this.#retired.has(connection) || this.budget.isOverLimit(this)
    this.#lent.delete(connection)
    if (connection.broken) connection.destroy()
    else if (isSpare) connection.close()
    else {
      connection.holdProcess(false)
      this.#idle.push({connection, since: monotonicNow()})
      this.#scheduleReaping()
    }
    this.#passTurn()
  }

  async closeOneIdle(): Promise<void> {
    const connection = this.#idle.shift()?.connection
    connection?.close()
    await answerWithin(CLOSE_WAIT, connection?.whenClosed?.(), () => new Error()).catch(() => connection?.destroy())
  }

  close(): void {
    for (const {connection} of this.#idle.splice(0)) connection.close()
    for (const connection of this.#lent) this.#retired.add(connection)
  }

  /**
   * Lends the idle connection that was used last. Returns undefined if it was broken or outdated, and has been
   * discarded.
   */
  #lendIdle(): Connection | undefined | Promise<Connection | undefined> {
    const {connection} = this.#idle.at(-1) as Idle
    // If this throws, the connection stays in the pool, and the next caller gets the same error.
    const isOutdated = connection.broken || (connection.isOutdated?.() ?? false)
    this.#idle.pop()
    this.#lend(connection)
    if (!isPromise(isOutdated)) return isOutdated ? this.#discard(connection) : connection
    return isOutdated.then((answer) => (answer ? this.#discard(connection) : connection))
  }

  #discard(connection: Connection): undefined {
    if (!connection.broken) this.budget.closeAll()
    this.#lent.delete(connection)
    connection.destroy()
  }

  /** Returns undefined if the server is full, and one of our own connections will come free. */
  async #lendNew(place: Promise<void>): Promise<Connection | undefined> {
    this.#opening++
    let connection: Connection
    try {
      await place
      connection = await this.options.connect()
    } catch (error) {
      this.#opening--
      if (reasonOf(error) !== 'no-connections' || !this.budget.noteRefusal()) throw error
      return undefined
    }
    this.#opening--
    this.#lend(connection)
    return connection
  }

  #lend(connection: Connection): void {
    this.#lent.add(connection)
    if (!connection.broken) connection.holdProcess(true)
  }

  #passTurn(): void {
    this.budget.changed()
    const next = this.#waiting.shift()
    if (next) next.resolve()
    else this.#turns--
  }

  #reap(): void {
    const oldest = monotonicNow() - this.options.idleTimeout
    while (this.#idle[0] && this.#idle[0].since < oldest) this.#idle.shift()?.connection.close()
  }

  #scheduleReaping(): void {
    if (this.#reaper || this.#idle.length === 0 || !Number.isFinite(this.options.idleTimeout)) return
    this.#reaper = setTimer(() => {
      this.#reaper = undefined
      this.#reap()
      this.#scheduleReaping()
    }, this.options.idleTimeout / 2).unref()
  }
}
