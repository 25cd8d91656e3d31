import {monotonicNow} from '../task/host.js'

/**
 * Shares a worker's time between suspects and all other tasks. A suspect runs apart, so during the suspects' turn the
 * worker starts nothing else. The other tasks then get a turn of the same length.
 */
export class SuspectTurns {
  /** When the worker began to hold other tasks back. It is undefined outside the suspects' turn. */
  #beganAt: number | undefined
  #lastStartAt: number | undefined
  #othersUntil = 0

  get isOthersTurn(): boolean {
    return this.#othersUntil > 0 && monotonicNow() < this.#othersUntil
  }

  /** A suspect is next, and waits for the running tasks. */
  begin(): void {
    this.#beganAt ??= monotonicNow()
  }

  /**
   * Call this when a suspect starts. More suspects may start for as long as the first had to wait for the running
   * tasks.
   */
  suspectStarts(): void {
    const now = monotonicNow()
    this.#lastStartAt ??= now + (now - (this.#beganAt ?? now))
  }

  /** Returns true if the suspects' time is up, and the other tasks' turn has now begun. */
  endIfOver(): boolean {
    if (this.#beganAt === undefined || this.#lastStartAt === undefined) return false
    const now = monotonicNow()
    if (now < this.#lastStartAt) return false
    const took = now - this.#beganAt
    this.reset()
    this.#othersUntil = now + took
    return true
  }

  /** Ends the current turn, because no task needs it. */
  reset(): void {
    this.#beganAt = undefined
    this.#lastStartAt = undefined
    this.#othersUntil = 0
  }

  /** No suspect is waiting any more, as when another worker has taken them. */
  noSuspectIsNext(): void {
    if (this.#beganAt !== undefined) this.reset()
  }
}
