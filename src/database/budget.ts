import {clearTimer, monotonicNow, setTimer} from '../task/host.js'

/** What the budget needs of a pool. */
export interface Member {
  /** Its connections that are open or opening. */
  readonly count: number
  /** True if the pools after it must leave it one place. */
  readonly keepsOne: boolean
  /** When its longest unused connection was returned, or undefined if all are in use. */
  readonly idleSince: number | undefined
  /** Closes that connection. Resolves when the server has freed its place. */
  closeOneIdle(): Promise<void>
  close(): void
}

/** A connection outside the pools. */
export interface Guest {
  readonly isConnected: boolean
  /** Present if the manager can do without this connection. */
  leave?(): void
}

/** With fewer connections than this, the pools need them all. */
const ROOM_FOR_OPTIONAL = 5
/** After this long, the server is asked for more connections again. */
const REMEMBER_REFUSAL = 5000
/** A pool that already has a connection may take the place of one that has been unused for this long. */
const UNUSED_AFTER = 1000
const LOOK_AGAIN = 250

/**
 * Shares one number of connections among all of a manager's pools. The number is `maxConnections`, or what the manager
 * held when the server last refused it one more.
 *
 * Pools join in order of importance. Each pool, together with those after it, leaves a place for each earlier pool that
 * `keepsOne`. So long transactions can never take the connection that claims and outcomes need.
 */
export class ConnectionBudget {
  readonly #pools: Member[] = []
  #guests: Guest[] = []
  #waiting: Array<{pool: Member; wake(): void}> = []
  #timer: NodeJS.Timeout | undefined
  #refusal: {limit: number; at: number} | undefined

  constructor(readonly max = Number.POSITIVE_INFINITY) {}

  add(pool: Member): void {
    this.#pools.push(pool)
  }

  /** Counts a connection outside the pools, and closes unused ones to make room. */
  async admit(guest: Guest): Promise<void> {
    this.#guests.push(guest)
    await this.#trim()
  }

  /** True if a connection that the manager could do without may stay. */
  get hasRoomForOptional(): boolean {
    return this.#limit >= ROOM_FOR_OPTIONAL && this.#total <= this.#limit
  }

  /** True if a connection that the manager cannot do without is outside the pools. */
  get hasEssentialGuest(): boolean {
    return this.#guests.some((guest) => guest.isConnected && !guest.leave)
  }

  /** Returns undefined if `pool` must wait. Otherwise it may connect once the promise has resolved. */
  takePlace(pool: Member): Promise<void> | undefined {
    const crowded = this.#crowdedWith(pool, 1)
    if (!crowded) return Promise.resolve()
    if (this.#crowdedWith(pool, 0) && pool.count > 0) return undefined
    const before = monotonicNow() - (pool.count === 0 ? 0 : UNUSED_AFTER)
    return crowded.findLast(({idleSince}) => idleSince !== undefined && idleSince <= before)?.closeOneIdle()
  }

  /** Returns whether `pool` has more connections than its share, and so must close one. */
  isOverdrawn(pool: Member): boolean {
    if (this.#refusal && pool.keepsOne && pool.count === 1) return false
    return this.#crowdedWith(pool, 0) !== undefined
  }

  /**
   * The server has no place for one more connection. Returns whether there is one of ours to wait for. If `isCounted`,
   * the refused connection is a guest's, and the pools give up a place for it.
   */
  noteRefusal(isCounted = false): boolean {
    this.#refusal = {limit: this.#total - Number(isCounted), at: monotonicNow()}
    if (this.#limit < ROOM_FOR_OPTIONAL) this.#dismissGuests()
    void this.#trim()
    return this.#pools.some(({count}) => count > 0)
  }

  /** Resolves when it is worth asking for a place again. */
  whenChanged(pool: Member): Promise<void> {
    this.#timer ??= setTimer(() => this.changed(), LOOK_AGAIN)
    return new Promise((wake) => this.#waiting.push({pool, wake}))
  }

  /** A connection was returned or closed. Pools that have none get the first chance. */
  changed(): void {
    if (this.#waiting.length === 0) return
    clearTimer(this.#timer)
    this.#timer = undefined
    const waiting = this.#waiting.sort((left, right) => Math.sign(left.pool.count) - Math.sign(right.pool.count))
    this.#waiting = []
    for (const {wake} of waiting) wake()
  }

  /** One connection has found its server dead or demoted, and the others most likely lead to the same server. */
  letGo(): void {
    for (const pool of this.#pools) pool.close()
    this.#dismissGuests()
  }

  #dismissGuests(): void {
    for (const guest of this.#guests) if (guest.isConnected) guest.leave?.()
  }

  get #limit(): number {
    if (this.#refusal && monotonicNow() - this.#refusal.at > REMEMBER_REFUSAL) this.#refusal = undefined
    return Math.min(this.max, this.#refusal?.limit ?? this.max)
  }

  get #guestCount(): number {
    this.#guests = this.#guests.filter(({isConnected}) => isConnected)
    return this.#guests.length
  }

  get #total(): number {
    return this.#guestCount + countOf(this.#pools)
  }

  /** Returns the smallest group of pools that would exceed its share if `pool` had `more` connections, if there is one. */
  #crowdedWith(pool: Member, more: number): Member[] | undefined {
    const limit = this.#limit
    if (limit === Number.POSITIVE_INFINITY) return undefined
    const room = limit - this.#guestCount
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
        while (pool.idleSince !== undefined && this.isOverdrawn(pool)) closing.push(pool.closeOneIdle())
      }
    }
    await Promise.all(closing)
  }
}

function countOf(pools: readonly Member[]): number {
  return pools.reduce((sum, {count}) => sum + count, 0)
}
