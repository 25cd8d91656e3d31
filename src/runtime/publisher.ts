import type {Store} from '../store/store.js'
import {readWorkers, type WorkerRow} from '../store/workers.js'

/**
 * Decides whether a worker may store a definition's limits and schedule. It caches the list of workers, so use one for
 * each pass. In a rollout the definitions of one key differ between workers. The live worker that started last then
 * decides, so that the workers do not overwrite each other again and again.
 */
export class Publisher {
  #workers: WorkerRow[] | undefined

  constructor(
    private readonly store: Store,
    readonly workerId: string,
    /** True if the definitions are new: the worker is starting, or has just registered them. */
    readonly isNew: boolean,
  ) {}

  /** Returns the ids of the live workers that have the key, in the order in which they started. */
  async workersFor(key: string): Promise<string[]> {
    this.#workers ??= await this.store.runAsWorker(readWorkers)
    return this.#workers.filter(({alive, keys}) => alive && keys.includes(key)).map(({id}) => id)
  }

  async decides(key: string): Promise<boolean> {
    return this.isNew || (await this.workersFor(key)).at(-1) === this.workerId
  }
}
