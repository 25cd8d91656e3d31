import {nextTurn} from '../task/host.js'
import {messageOf} from '../task/text.js'
import type {Runtime} from './runtime.js'
import {after, backoff} from './timing.js'

/** A pause that lasts until `wake` is called. */
export const UNTIL_WOKEN = Number.POSITIVE_INFINITY

/** One or two failures in a row are no more than a lost connection or a failover. */
export const FAILURES_UNTIL_UNHEALTHY = 3

/** Runs background work, one pass after another. Each pass returns how many milliseconds to pause after it. */
export class Loop {
  #running = false
  #woken = false
  #backingOff = false
  #trouble: string | undefined
  #endPause: (() => void) | undefined
  #done: Promise<void> = Promise.resolve()

  constructor(
    private readonly runtime: Runtime,
    /** Names the work in logs and `error` events. */
    private readonly during: string,
    private readonly pass: () => Promise<number>,
  ) {}

  start(firstPause = 0): void {
    this.#running = true
    this.#done = this.#repeat(firstPause)
  }

  /** Why the work keeps failing, if it does. */
  get trouble(): string | undefined {
    return this.#trouble
  }

  /** Ends the current pause, or skips the next. The pause after a failure is kept, to spare the database. */
  wake(): void {
    this.#woken = true
    if (!this.#backingOff) this.#endPause?.()
  }

  /** Resolves once the current pass has ended. */
  stop(): Promise<void> {
    this.#running = false
    this.#endPause?.()
    return this.#done
  }

  async #repeat(firstPause: number): Promise<void> {
    const {settings, reporter} = this.runtime
    let pause = firstPause
    let failures = 0
    while (this.#running) {
      if (pause > 0 && (this.#backingOff || !this.#woken)) await this.#pause(pause)
      // An embedded database answers at once, so a busy loop would starve timers and sockets. This also lets work pile up.
      await nextTurn()
      if (!this.#running) return
      this.#woken = false
      try {
        pause = await this.pass()
        failures = 0
        this.#trouble = undefined
      } catch (error) {
        reporter.trouble(this.during, error)
        pause = backoff(++failures, Math.min(settings.leaseTimeout / 5, 3000))
        if (failures >= FAILURES_UNTIL_UNHEALTHY)
          this.#trouble = `The worker fails at ${this.during}. ${messageOf(error)}`
      }
      this.#backingOff = failures > 0
    }
  }

  #pause(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        cancel?.()
        this.#endPause = undefined
        resolve()
      }
      const cancel = milliseconds === UNTIL_WOKEN ? undefined : after(Math.ceil(milliseconds), end)
      this.#endPause = end
    })
  }
}
