import {detach, onNextTurn} from '../task/host.js'

export interface BatcherOptions<Item> {
  /** How many batches may be on their way at once. */
  lanes: number
  /** A batch holds items up to this weight, and at least one. */
  capacity: number
  weigh(item: Item): number
  /** Must not reject. */
  send(items: Item[]): Promise<void>
}

/** Sends together whatever has piled up during the last round trip. It has no timer, so it adds no delay when idle. */
export class Batcher<Item> {
  #queue: Item[] = []
  #busyLanes = 0
  #gathering = false
  readonly #onDrained: Array<() => void> = []

  constructor(private readonly options: BatcherOptions<Item>) {}

  add(item: Item): void {
    this.#queue.push(item)
    this.#gather()
  }

  /** Resolves when nothing is waiting or on its way. */
  drained(): Promise<void> {
    if (this.#queue.length === 0 && this.#busyLanes === 0) return Promise.resolve()
    return new Promise((resolve) => this.#onDrained.push(resolve))
  }

  #gather(): void {
    if (this.#gathering || this.#busyLanes === this.options.lanes) return
    this.#gathering = true
    // A batch serves many callers, so it must not run in the context of the first.
    detach(() => onNextTurn(this.#sendQueued))
  }

  readonly #sendQueued = (): void => {
    this.#gathering = false
    while (this.#queue.length > 0 && this.#busyLanes < this.options.lanes) void this.#sendNext()
  }

  async #sendNext(): Promise<void> {
    const {capacity, weigh, send} = this.options
    let count = 0
    let weight = 0
    for (const item of this.#queue) {
      weight += weigh(item)
      if (count > 0 && weight > capacity) break
      count++
    }
    this.#busyLanes++
    await send(this.#queue.splice(0, count))
    this.#busyLanes--
    if (this.#queue.length > 0) this.#gather()
    else if (this.#busyLanes === 0) for (const resolve of this.#onDrained.splice(0)) resolve()
  }
}
