// What the features do when a worker claims tasks.

import type {KeyScan, SqlContext} from '../database/dialect.js'
import type {DbOperation} from '../database/operation.js'
import type {Runtime} from '../runtime/runtime.js'
import {type ClaimRequest, type ClaimResult, claimTasks} from '../store/claim.js'
import {type KeyControls, readKeyControls} from '../store/key-controls.js'
import type {RegisteredTask} from '../task/definition.js'
import {effectiveLimits, isLimited, type Limits} from '../task/limits.js'
import {claimLimited, readRateWait} from './limits/limits.js'
import {isPaused} from './pause/pause.js'

/** Combines the pauses and limits that this worker last read with the worker's own definitions. */
export class KeyRules {
  #controls: KeyControls = new Map()
  #lastAsked = 0
  #lastApplied = 0

  constructor(private readonly runtime: Runtime) {}

  async refresh(): Promise<KeyControls> {
    const asked = ++this.#lastAsked
    const controls = await this.runtime.store.runAsWorker(readKeyControls)
    // An older answer that arrives late must not undo a newer one.
    if (asked > this.#lastApplied) [this.#controls, this.#lastApplied] = [controls, asked]
    return controls
  }

  /** The rows of the keys table, as of the last refresh. */
  get controls(): KeyControls {
    return this.#controls
  }

  /** Returns whether this worker has the key's handler, and the key is not paused. */
  serves(key: string): boolean {
    return this.runtime.registry.get(key) !== undefined && !isPaused(this.#controls, key)
  }

  /** Returns whether the key must be claimed on its own. Its tasks then never start at their commit. */
  needsOwnClaim(key: string): boolean {
    return this.#limitsOf(key) !== undefined
  }

  /** Returns whether the end of one task of this key may let another start. */
  waitsForRunningTasks(key: string): boolean {
    return Boolean(this.#limitsOf(key)?.concurrency)
  }

  /** Returns the milliseconds until a waiting task of this key may be claimed, given that none is running. */
  *claimableIn(db: SqlContext, key: string): DbOperation<number> {
    const rateLimit = this.#limitsOf(key)?.rateLimit
    return rateLimit ? yield* readRateWait(db, key, rateLimit) : 0
  }

  async claim(request: ClaimRequest): Promise<ClaimResult> {
    const {store} = this.runtime
    const limits = this.#limitsOf(request.scans[0]?.key ?? '')
    return limits
      ? store.runAsWorker(claimLimited, request, limits)
      : {tasks: await store.runAsWorker(claimTasks, request)}
  }

  /** Returns the key's limits, or undefined if it has none. */
  #limitsOf(key: string): Limits | undefined {
    const defined = this.runtime.registry.get(key)?.limits
    const override = this.#controls.get(key)?.override
    const limits = defined && override ? effectiveLimits(defined, override) : defined
    return limits && isLimited(limits) ? limits : undefined
  }

  expiryOf(task: RegisteredTask | undefined): number | null {
    return task?.definition.initTimeoutSensitive ? this.runtime.settings.initializedTimeout : null
  }

  scanOf(key: string): KeyScan {
    return {key, expiresAfter: this.expiryOf(this.runtime.registry.get(key))}
  }

  /** One scan for each key that this worker serves. */
  get scans(): KeyScan[] {
    return this.runtime.registry.all.filter(({key}) => this.serves(key)).map(({key}) => this.scanOf(key))
  }
}
