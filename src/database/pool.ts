import {monotonicNow, setTimer} from '../task/host.js'
import type {Connection} from './connection.js'

export interface PoolOptions {
  connect(): Promise<Connection>
  size: number
  /** Milliseconds that an unused connection is kept. */
  idleTimeout: number
}

interface Idle {
  connection: Connection
  since: number
}

/**
 * One pool for all drivers, in place of their own: it can fail over between hosts, waits for a free connection
 * without a timeout, lets the process exit when idle, and opens again after `close`.
 */
export class Pool {
  readonly #idle: Idle[] = []
  readonly #waiting: Array<{resolve(): void; reject(error: unknown): void}> = []
  readonly #lent = new Set<Connection>()
  /** Lent out when the pool was closed, and so closed on their return. */
  readonly #retired = new WeakSet<Connection>()
  #turns = 0
  #reaper: NodeJS.Timeout | undefined

  constructor(private readonly options: PoolOptions) {}

  async acquire(): Promise<Connection> {
    if (this.#turns < this.options.size) this.#turns++
    else await new Promise<void>((resolve, reject) => this.#waiting.push({resolve, reject}))
    try {
      this.#reap()
      let connection = this.#idle.pop()?.connection
      while (connection?.broken) {
        connection.destroy()
        connection = this.#idle.pop()?.connection
      }
      connection ??= await this.options.connect()
      connection.holdProcess(true)
      this.#lent.add(connection)
      return connection
    } catch (error) {
      // If no connection is open, fail all waiters now. Otherwise each would wait through its own connect timeout.
      if (this.#lent.size + this.#idle.length === 0) for (const {reject} of this.#waiting.splice(0)) reject(error)
      this.#passTurn()
      throw error
    }
  }

  release(connection: Connection): void {
    this.#lent.delete(connection)
    if (connection.broken) connection.destroy()
    else if (this.#retired.has(connection)) connection.close()
    else {
      connection.holdProcess(false)
      this.#idle.push({connection, since: monotonicNow()})
      this.#scheduleReaping()
    }
    this.#passTurn()
  }

  close(): void {
    for (const {connection} of this.#idle.splice(0)) connection.close()
    for (const connection of this.#lent) this.#retired.add(connection)
  }

  #passTurn(): void {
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
