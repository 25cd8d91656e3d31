import {clearRepeatingTimer, setRepeatingTimer} from '../task/host.js'

const TICKS = 4

/**
 * A time limit on an answer from the network. It is counted in ticks, and a blocked event loop costs only one tick.
 * So an answer that arrived in time, while a handler blocked the loop, does not count as late.
 */
export class Deadline {
  readonly #timer: NodeJS.Timeout
  #ticks = 0
  #passed = false

  constructor(milliseconds: number, onPassed: () => void) {
    this.#timer = setRepeatingTimer(() => {
      if (++this.#ticks < TICKS) return
      this.cancel()
      this.#passed = true
      onPassed()
    }, milliseconds / TICKS)
  }

  get passed(): boolean {
    return this.#passed
  }

  /** Starts the count again. */
  renew(): void {
    this.#ticks = 0
    this.#timer.refresh()
  }

  cancel(): void {
    clearRepeatingTimer(this.#timer)
  }
}

/** Returns the answer, or rejects with the error of `late`. */
export function answerWithin<T>(milliseconds: number, answer: T | Promise<T>, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const deadline = new Deadline(milliseconds, () => reject(late()))
    Promise.resolve(answer)
      .then(resolve, reject)
      .finally(() => deadline.cancel())
  })
}
