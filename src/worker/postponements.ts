import {outageBehind} from '../database/outages.js'
import type {Runtime} from '../runtime/runtime.js'
import {backoff} from '../runtime/timing.js'
import {hasCode} from '../task/errors.js'
import type {Attempt} from './attempt.js'

/**
 * If a task loses its connection more often than this on one worker, it is probably the cause, so the failure counts.
 */
const MAX_LOST_CONNECTIONS = 10
const MAX_REMEMBERED = 10_000

/**
 * Decides which failures an outage of the database has caused. Such a task runs again, and uses none of its retries.
 */
export class Postponements {
  readonly #byTask = new Map<string, {count: number; lostConnections: number}>()

  constructor(private readonly runtime: Runtime) {}

  /** Returns the milliseconds until the next attempt, or undefined if the failure is the task's own. */
  delayFor({row, serviceError}: Attempt, thrown: unknown): number | undefined {
    const {store, settings} = this.runtime
    const {description} = store.database
    const outage = outageBehind(thrown, description) ?? outageBehind(serviceError, description)
    if (!outage || hasCode(thrown, 'NON_RETRYABLE') || hasCode(thrown, 'RETRY_AFTER')) return undefined
    const before = this.#byTask.get(row.id)
    const count = (before?.count ?? 0) + 1
    const lostConnections = (before?.lostConnections ?? 0) + Number(outage.wasConnected)
    this.#byTask.delete(row.id)
    if (lostConnections > MAX_LOST_CONNECTIONS) return undefined
    this.#byTask.set(row.id, {count, lostConnections})
    if (this.#byTask.size > MAX_REMEMBERED) this.#byTask.delete(this.#byTask.keys().next().value as string)
    return Math.ceil(backoff(count, Math.min(settings.leaseTimeout / 5, 3000)))
  }
}
