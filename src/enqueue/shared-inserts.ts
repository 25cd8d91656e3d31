import {provesRefusal} from '../database/faults.js'
import {enqueueTasks} from '../features/at-enqueue.js'
import {Batcher} from '../runtime/batcher.js'
import {type Inserted, type NewTask, STATEMENT_SIZE, sizeOf} from '../store/insertion.js'
import type {Store} from '../store/store.js'

interface Waiter {
  task: NewTask
  resolve(inserted: Inserted[]): void
  reject(error: unknown): void
}

/** Lets concurrent single runs share one insert and one commit. Each still resolves only when it is durable. */
export class SharedInserts {
  readonly #batcher = new Batcher<Waiter>({
    lanes: 2,
    capacity: STATEMENT_SIZE,
    weigh: ({task}) => sizeOf(task),
    send: (waiters) => this.#send(waiters),
  })

  constructor(private readonly store: Store) {}

  insert(task: NewTask): Promise<Inserted[]> {
    return new Promise((resolve, reject) => this.#batcher.add({task, resolve, reject}))
  }

  async #send(waiters: Waiter[]): Promise<void> {
    try {
      const inserted = await this.store.runAsWorker(
        enqueueTasks,
        waiters.map(({task}) => task),
      )
      for (const [place, {resolve}] of waiters.entries()) resolve([inserted[place] as Inserted])
    } catch (error) {
      // A refused statement wrote nothing, so each task is tried alone. After any other error, they may all be stored.
      if (provesRefusal(error) && waiters.length > 1) for (const waiter of waiters) await this.#send([waiter])
      else for (const {reject} of waiters) reject(error)
    }
  }
}
