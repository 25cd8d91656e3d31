import {clearTimer, monotonicNow, setTimer} from '../task/host.js'

/** What the budget needs of a pool. */
export interface BudgetedPool {
  /** Its connections that are open or opening. */
  readonly count: number
  /** True if the less important pools must leave room for one connection of this pool. */
  readonly keepsOne: boolean
  /** When the connection that has been idle longest was returned, or undefined if all are in use. */
  readonly idleSince: number | undefined
  /** Closes the connection that has been idle longest. Resolves when the server no longer counts it. */
  closeOneIdle(): Promise<void>
  close(): void
}

/** A connection outside the pools, such as the heartbeat thread's or the one that listens for wake-ups. */
export interface UnpooledConnection {
  readonly isConnected: boolean
  /** Closes the connection. It is present only if the manager can do without the connection. */
  close?(): void
}

/** If the limit is below this, the pools need every connection, and optional ones are closed. */
const ROOM_FOR_OPTIONAL = 5
/** After this long, the server is asked for more connections again. */
const REMEMBER_REFUSAL = 5000
/** A pool that already has a connection may take the place of one that has been unused for this long. */
const UNUSED_AFTER = 1000
const RECHECK_INTERVAL = 250

/**
 * Shares one number of connections among all of a manager's pools. The number is `maxConnections`, or what the manager
 * held when the server last refused it one more.
 *
 * Pools join in order of importance. Each pool, together with those after it, leaves a place for each earlier pool that
 * `keepsOne`. So long transactions can never take the connection that claims and outcomes need.
 */
export class ConnectionBudget {
  readonly #pools: BudgetedPool[] = []
  #unpooled: UnpooledConnection[] = []
  #waiting: Array<{pool: BudgetedPool; wake(): void}> = []
  #timer: NodeJS.Timeout | undefined
  #refusal: {limit: number; at: number} | undefined

  constructor(readonly max = Number.POSITIVE_INFINITY) {}

  add(pool: BudgetedPool): void {
    this.#pools.push(pool)
  }

  /** Counts a connection outside the pools, and closes unused ones to make room. */
  async admit(connection: UnpooledConnection): Promise<void> {
    this.#unpooled.push(connection)
    await this.#trim()
  }

  /** True if a connection that the manager could do without may stay. */
  get hasRoomForOptional(): boolean {
    return this.#limit >= ROOM_FOR_OPTIONAL && this.#total <= this.#limit
  }

  /** True if a connection that the manager cannot do without is outside the pools. */
  get hasEssentialUnpooled(): boolean {
    return this.#unpooled.some((connection) => connection.isConnected && !connection.close)
  }

  /** Returns undefined if `pool` must wait. Otherwise it may connect once the promise has resolved. */
  takePlace(pool: BudgetedPool): Promise<void> | undefined {
    const overLimit = this.#groupOverLimit(pool, 1)
    if (!overLimit) return Promise.resolve()
    if (this.#groupOverLimit(pool, 0) && pool.count > 0) return undefined
    const before = monotonicNow() - (pool.count === 0 ? 0 : UNUSED_AFTER)
    return overLimit.findLast(({idleSince}) => idleSince !== undefined && idleSince <= before)?.closeOneIdle()
  }

  /** Returns whether `pool` has more connections than its share, and so must close one. */
  isOverLimit(pool: BudgetedPool): boolean {
    if (this.#refusal && pool.keepsOne && pool.count === 1) return false
    return this.#groupOverLimit(pool, 0) !== undefined
  }

  /**
   * Call this when the server refuses one more connection. Returns whether the pools have a connection to wait for. If
   * `isCounted` is true, the refused connection is outside the pools, and they close one of theirs to make room for it.
   */
  noteRefusal(isCounted = false): boolean {
    this.#refusal = {limit: this.#total - Number(isCounted), at: monotonicNow()}
    if (this.#limit < ROOM_FOR_OPTIONAL) this.#closeOptional()
    void this.#trim()
    return this.#pools.some(({count}) => count > 0)
  }

  /** Resolves when it is worth asking for a place again. */
  whenChanged(pool: BudgetedPool): Promise<void> {
    this.#timer ??= setTimer(() => this.changed(), RECHECK_INTERVAL)
    return new Promise((wake) => this.#waiting.push({pool, wake}))
  }

  /** Call this when a connection was returned or closed. Pools that have no connection get the first chance. */
  changed(): void {
    if (this.#waiting.length === 0) return
    clearTimer(this.#timer)
    this.#timer = undefined
    const waiting = this.#waiting.sort((left, right) => Math.sign(left.pool.count) - Math.sign(right.pool.count))
    this.#waiting = []
    for (const {wake} of waiting) wake()
  }

  /**
   * Closes every pool and optional connection. If one connection finds its server dead or demoted, the others most
   * likely lead there too.
   */
  closeAll(): void {
    for (const pool of this.#pools) pool.close()
    this.#closeOptional()
  }

  #closeOptional(): void {
    for (const connection of this.#unpooled) if (connection.isConnected) connection.close?.()
  }

  get #limit(): number {
    if (this.#refusal && monotonicNow() - this.#refusal.at > REMEMBER_REFUSAL) this.#refusal = undefined
    return Math.min(this.max, this.#refusal?.limit ?? this.max)
  }

  get #unpooledCount(): number {
    this.#unpooled = this.#unpooled.filter(({isConnected}) => isConnected)
    return this.#unpooled.length
  }

  get #total(): number {
    return this.#unpooledCount + countOf(this.#pools)
  }

  /** Returns the smallest group of pools that would exceed its share if `pool` had `more` connections, if there is one. */
  #groupOverLimit(pool: BudgetedPool, more: number): BudgetedPool[] | undefined {
    const limit = this.#limit
    if (limit === Number.POSITIVE_INFINITY) return undefined
    const room = limit - this.#unpooledCount
    for (let first = this.#pools.indexOf(pool); first >= 0; first--) {
      const group = this.#pools.slice(first)
      const kept = this.#pools.slice(0, first).filter(({keepsOne}) => keepsOne).length
      if (countOf(group) + more > Math.max(1, room - kept)) return group
    }
    return undefined
  }

  async #trim(): Promise<void> {
    const closing: Array<Promise<void>> = []
    // The pools that keep a place are the last to give one up.
    for (const keepsOne of [false, true]) {
      for (const pool of this.#pools.filter((other) => other.keepsOne === keepsOne).reverse()) {
        while (pool.idleSince !== undefined && this.isOverLimit(pool)) closing.push(pool.closeOneIdle())
      }
    }
    await Promise.all(closing)
  }
}

function countOf(pools: readonly BudgetedPool[]): number {
  return pools.reduce((sum, {count}) => sum + count, 0)
}
