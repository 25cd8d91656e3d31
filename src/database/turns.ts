import {isPromise} from '../task/host.js'
import {andThen, type MaybePromise} from './connection.js'

/** Runs work of the same name one after another. Synchronous work stays synchronous if nothing is ahead of it. */
export class Turns {
  readonly #last = new Map<string, Promise<void>>()

  take<T>(work: () => MaybePromise<T>, name = ''): MaybePromise<T> {
    const result = andThen(this.#last.get(name), work)
    if (isPromise(result)) {
      const free = (): void => {
        if (this.#last.get(name) === turn) this.#last.delete(name)
      }
      const turn: Promise<void> = result.then(free, free)
      this.#last.set(name, turn)
    }
    return result
  }
}
