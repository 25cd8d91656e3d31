import {SUSPECT_RANK} from '../database/indexes.js'
import {monotonicNow} from '../task/host.js'
import type {Settings} from '../task/settings.js'
import type {Attempt} from './attempt.js'

/** The worker's pool: what it holds, and how much more it may take. */
export class Slots {
  // Not a Set: under this churn its discarded tables keep finished attempts alive until a full collection.
  readonly #held: Attempt[] = []
  #running = 0
  readonly #suspects = new Set<Attempt>()
  /** Held attempts that take no slot, because the database will not take their outcomes just now. */
  readonly #setAside = new Set<Attempt>()
  readonly #onChange = new Set<() => void>()
  #reserved = 0
  #abandoned = 0

  constructor(private readonly settings: Settings) {}

  /** The attempts whose outcome is not yet written, running or not. */
  get held(): readonly Attempt[] {
    return this.#held
  }

  /**
   * How many more tasks may start. A slot is free as soon as its handler ends, so up to `poolSize` outcomes may wait to
   * be written while claims go on. Likewise, up to `poolSize` abandoned handlers take no slot.
   */
  get free(): number {
    const size = this.settings.poolSize
    const taken = Math.max(
      this.#running + Math.max(0, this.#abandoned - size),
      this.#held.length - this.#setAside.size - size,
    )
    return size - taken - this.#reserved
  }

  get isFullOfAbandoned(): boolean {
    return this.#abandoned >= 2 * this.settings.poolSize
  }

  /** Sets slots aside for tasks that are on their way. */
  reserve(count: number): void {
    this.#reserved += count
  }

  unreserve(count: number): void {
    this.#reserved -= count
    this.#changed()
  }

  begin(attempt: Attempt): void {
    this.#running++
    attempt.isRunning = true
    attempt.slot = this.#held.push(attempt) - 1
    if (attempt.row.rank === SUSPECT_RANK) this.#suspects.add(attempt)
  }

  /** Frees the attempt's slot. If `abandoned` is true, its handler ignores its signal and is still running. */
  end(attempt: Attempt, abandoned: boolean): void {
    this.#running--
    attempt.isRunning = false
    if (abandoned) this.#abandoned++
    this.#changed()
  }

  abandonedHandlerEnded(): void {
    this.#abandoned--
    this.#changed()
  }

  setAside(attempt: Attempt): void {
    if (this.#setAside.has(attempt)) return
    this.#setAside.add(attempt)
    this.#suspects.delete(attempt)
    this.#changed()
  }

  release(attempt: Attempt): void {
    const last = this.#held.pop() as Attempt
    if (last !== attempt) this.#held[attempt.slot] = last
    last.slot = attempt.slot
    if (this.#suspects.size > 0) this.#suspects.delete(attempt)
    if (this.#setAside.size > 0) this.#setAside.delete(attempt)
    this.#changed()
  }

  /*
   * A task that is one crash away from `crashLimit` is a suspect. It runs apart, so that the next crash has only one
   * possible cause. A task that has run for a whole lease without a crash counts as harmless, so no wait here is longer
   * than a lease.
   */

  /** Milliseconds until a suspect may start. */
  get waitForSuspect(): number {
    return this.#timeUntilAllRanForLease(this.held)
  }

  /** Milliseconds until any task may start beside the suspect that is running. */
  get waitForOthers(): number {
    return this.#suspects.size === 0 ? 0 : this.#timeUntilAllRanForLease(this.#suspects)
  }

  /** False while a suspect runs that is already at `crashLimit`. It crashed beside another suspect, and must now run alone. */
  get takesSuspects(): boolean {
    return [...this.#suspects].every(({row}) => row.crashes < this.settings.crashLimit)
  }

  #timeUntilAllRanForLease(attempts: Iterable<Attempt>): number {
    let latest = Number.NEGATIVE_INFINITY
    for (const {startedAt} of attempts) latest = Math.max(latest, startedAt)
    return Math.max(0, latest + this.settings.leaseTimeout - monotonicNow())
  }

  /** Returns the function that unsubscribes. */
  onChange(listener: () => void): () => void {
    this.#onChange.add(listener)
    return () => this.#onChange.delete(listener)
  }

  whenNoneRunning(): Promise<void> {
    return this.#when(() => this.#running === 0)
  }

  whenOnlySetAsideHeld(): Promise<void> {
    return this.#when(() => this.#held.length === this.#setAside.size)
  }

  whenNoneHeld(): Promise<void> {
    return this.#when(() => this.#held.length === 0)
  }

  #when(holds: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      if (holds()) return resolve()
      const unsubscribe = this.onChange(() => {
        if (!holds()) return
        unsubscribe()
        resolve()
      })
    })
  }

  #changed(): void {
    for (const listener of this.#onChange) listener()
  }
}
