import {Loop} from '../runtime/loop.js'
import type {Runtime} from '../runtime/runtime.js'
import {publishWorkerTimeouts, removeWorkerTimeouts} from '../store/worker-timeouts.js'
import {DatabaseError} from '../task/errors.js'

/**
 * Keeps the worker's timeouts in the database, so that others judge its tasks by them. It looks again once a lease,
 * because the row is deleted if the worker is taken for dead.
 */
export class TimeoutPublisher {
  readonly loop: Loop
  #isRefused = false

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
  ) {
    this.loop = new Loop(runtime, "storing the worker's timeouts", async () => {
      await this.publish()
      return runtime.settings.leaseTimeout
    })
  }

  async publish(): Promise<void> {
    const {store, settings, reporter} = this.runtime
    try {
      await store.runAsWorker(publishWorkerTimeouts, this.workerId, settings)
      this.#isRefused = false
    } catch (error) {
      // A role that may only read the settings table can still run tasks.
      if (!(error instanceof DatabaseError)) throw error
      const message =
        "Cannot store this worker's timeouts, so operators judge its tasks by theirs. See: task-cli doctor"
      if (!this.#isRefused) reporter.log.warn({error: error.message}, message)
      this.#isRefused = true
    }
  }

  async remove(): Promise<void> {
    await this.loop.stop()
    if (!this.#isRefused) await this.runtime.store.runAsWorker(removeWorkerTimeouts, this.workerId)
  }
}
