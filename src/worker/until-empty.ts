import {poll} from '../operations/wait.js'
import {within} from '../runtime/timing.js'
import {hasCode, InvalidStateError} from '../task/errors.js'
import {monotonicNow} from '../task/host.js'
import type {WorkReport} from '../task/reports.js'
import type {Settings} from '../task/settings.js'
import type {Worker} from './worker.js'

export interface WorkerHost {
  readonly settings: Settings
  readonly worker: Worker | undefined
  readonly enqueuer: {drained(): Promise<void>}
  start(leaseTimeout: number): Promise<void>
  stop(wait: boolean): Promise<void>
}

const SHORTEST_LEASE = 1000
/** The time for the stop. Handlers get one second to end, and the rest is for handing their tasks back. */
const STOP_TIMEOUT = 2000

/** Runs a worker for a bounded time. Calls that overlap share the worker, and the last one to end stops it. */
export class BoundedWork {
  #callers = 0

  constructor(private readonly host: WorkerHost) {}

  async run(timeout: number): Promise<WorkReport> {
    const {host} = this
    if (this.#callers === 0 && host.worker?.isWorking) {
      throw new InvalidStateError(
        'workUntilEmpty starts and stops the manager itself. On a started manager, call idle.',
      )
    }
    this.#callers++
    try {
      const work = this.#startAndWait(timeout)
      return {timedOut: !((await within(timeout, work)) && (await work))}
    } finally {
      if (--this.#callers === 0) await within(STOP_TIMEOUT, host.stop(false))
    }
  }

  /** Returns false if the time ran out. */
  async #startAndWait(timeout: number): Promise<boolean> {
    const {host} = this
    const {leaseTimeout, instantScanInterval} = host.settings
    const deadline = monotonicNow() + timeout
    const left = (): number => Math.max(0, Math.ceil(deadline - monotonicNow()))
    // A worker rescues a killed worker's tasks only after being in touch for that worker's lease. So the lease must fit
    // into one call, or the tasks of a call that the platform killed would never be rescued.
    await host.start(Math.min(leaseTimeout, Math.max(SHORTEST_LEASE, Math.floor(timeout / 3))))
    await host.worker?.doDueWork()
    const ask = async (): Promise<{answer: boolean} | undefined> => {
      const {worker} = host
      // The application has stopped the manager.
      if (!worker) return {answer: false}
      await host.enqueuer.drained()
      return (await worker.isIdle(left())) ? {answer: true} : undefined
    }
    return poll(ask, instantScanInterval, {timeout: left()}, 'the tasks to finish').catch((error: unknown) => {
      if (hasCode(error, 'TIMEOUT')) return false
      throw error
    })
  }
}
