import {withIds} from '../database/fragments.js'
import {SUSPECT_RANK} from '../database/indexes.js'
import {isRowRefusal} from '../database/refusals.js'
import type {KeyRules} from '../features/at-claim.js'
import {Loop, UNTIL_WOKEN} from '../runtime/loop.js'
import type {Runtime} from '../runtime/runtime.js'
import {MAX_SET_ASIDE, SetAside} from '../runtime/set-aside.js'
import {jittered} from '../runtime/timing.js'
import {type ClaimedTask, type ClaimResult, findHeads, LAST_RANK} from '../store/claim.js'
import {countOf} from '../task/findings.js'
import {monotonicNow} from '../task/host.js'
import {type ClaimPlan, type Head, Heads} from './heads.js'
import type {Slots} from './slots.js'
import {SuspectTurns} from './suspect-turns.js'

/** Bounds one statement, however large the pool. */
const MAX_CLAIM = 1000

/** Finds claimable tasks and claims as many as there are free slots. A backlog is claimed with no pause. */
export class Claimer {
  readonly loop: Loop
  readonly #heads = new Heads()
  /** When to try each key again that is throttled, or locked by another worker's claim. */
  readonly #blockedUntil = new Map<string, number>()
  // Hints are kept apart until the next pass. Otherwise the answer to a statement in flight would overwrite them.
  readonly #hints = new Map<string, number>()
  readonly #freed = new Set<string>()
  readonly #turns = new SuspectTurns()
  readonly #setAside: SetAside
  /**
   * The most tasks in one claim. It is halved after each refused claim, until a claim of one task finds the refused
   * row.
   */
  #claimSize = MAX_CLAIM
  #wasThrottled = false
  #scanAt = 0
  /**
   * Set if a key ran out of tasks at this rank since the last scan. It may have more tasks that only a new scan will
   * show.
   */
  #unknownFrom: number | undefined
  #scanInterval: number

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
    private readonly slots: Slots,
    private readonly rules: KeyRules,
    private readonly onClaimed: (tasks: ClaimedTask[]) => void,
  ) {
    this.loop = new Loop(runtime, 'claiming', () => this.#pass())
    this.#setAside = new SetAside(runtime.store.dialect, (rows) => runtime.reporter.refused('claiming', rows))
    this.#scanInterval = runtime.settings.instantScanInterval
    slots.onChange(() => this.loop.wake())
  }

  /** A task of this key and priority has become claimable. */
  hint(key: string, priority: number): void {
    if (!this.rules.serves(key)) return
    const rank = 0 - priority
    this.#hints.set(key, Math.min(rank, this.#hints.get(key) ?? rank))
    this.loop.wake()
  }

  /** A task of this key has stopped running, which may make room under its limit. */
  freed(key: string): void {
    if (this.rules.waitsForRunningTasks(key)) this.#freed.add(key)
  }

  /** Scans at once. */
  look(): void {
    this.#scanAt = 0
    this.loop.wake()
  }

  /** Scans at once, and then often for a while. */
  rescan(): void {
    this.#scanInterval = this.runtime.settings.instantScanInterval
    this.look()
  }

  /** Tries every throttled key again at the next pass. */
  unblock(): void {
    this.#blockedUntil.clear()
  }

  /** True if tasks are known to be waiting. They get free slots before any new task does. */
  get hasBacklog(): boolean {
    return this.#heads.some(this.#isOpen)
  }

  /** Why tasks cannot be claimed, if they cannot. */
  get trouble(): string | undefined {
    const refused = `The database refuses to let ${countOf(MAX_SET_ASIDE, 'task')} or more start.`
    return this.loop.trouble ?? (this.#setAside.isFull ? refused : undefined)
  }

  readonly #isOpen = (key: string): boolean => !this.#blockedUntil.has(key) && this.rules.serves(key)

  async #pass(): Promise<number> {
    const {slots, rules} = this
    if (slots.waitForOthers > 0) return slots.waitForOthers
    if (this.#turns.endIfOver()) this.#scanAt = 0
    if (this.#isScanDue) await this.#scan()
    this.#applyHints()
    // Check this only after the scan. Until a waiting task is known, the commit hook may take every slot that frees up.
    if (slots.free <= 0) return UNTIL_WOKEN
    const free = Math.min(slots.free, this.#claimSize)
    const plan = this.#heads.plan(free, this.#isOpen, (key) => rules.needsOwnClaim(key))
    if (plan?.toRank !== SUSPECT_RANK) this.#turns.noSuspectIsNext()
    // If no other task is waiting, and no running task delays a suspect, end the other tasks' turn early.
    if (!plan && this.#turns.isOthersTurn && slots.waitForSuspect === 0) {
      this.#turns.reset()
      this.#scanAt = 0
      return 0
    }
    if (!plan) return Math.max(0, Math.min(this.#scanAt, ...this.#blockedUntil.values()) - monotonicNow())
    if (plan.toRank === SUSPECT_RANK) {
      this.#turns.begin()
      if (slots.waitForSuspect > 0) return Math.min(slots.waitForSuspect, Math.max(0, this.#scanAt - monotonicNow()))
      this.#turns.suspectStarts()
    }
    await this.#claim({...plan, toRank: Math.min(plan.toRank, this.#unknownFrom ?? LAST_RANK)})
    return 0
  }

  /** A key that has run out needs no new scan while other keys have tasks of the same rank or an earlier one. */
  get #isScanDue(): boolean {
    if (monotonicNow() >= this.#scanAt) return true
    return this.#unknownFrom !== undefined && !this.#heads.some(this.#isOpen, this.#unknownFrom)
  }

  async #scan(): Promise<void> {
    const {store, settings} = this.runtime
    this.#unknownFrom = undefined
    this.#scanAt = monotonicNow() + jittered(this.#scanInterval)
    this.#scanInterval = Math.min(this.#scanInterval * 2, settings.scanInterval)
    const withSuspects = this.slots.takesSuspects && !this.#turns.isOthersTurn
    try {
      this.#heads.replace(await store.runAsWorker(findHeads, this.rules.scans, withSuspects, this.#setAside.others))
    } catch (error) {
      this.#scanAt = 0
      throw error
    }
  }

  #applyHints(): void {
    for (const [key, rank] of this.#hints) {
      this.#heads.hint(key, rank)
      if (!this.rules.needsOwnClaim(key)) this.#blockedUntil.delete(key)
    }
    this.#hints.clear()
    // Let the other keys claim first. A throttled key may have room after every round trip, and would starve lower
    // priorities.
    if (this.#wasThrottled && this.hasBacklog) return
    const now = monotonicNow()
    for (const [key, until] of this.#blockedUntil)
      if (until <= now || this.#freed.has(key)) this.#blockedUntil.delete(key)
    this.#freed.clear()
  }

  async #claim(plan: ClaimPlan): Promise<void> {
    const {heads, ...bounds} = plan
    const tried = this.#claimSize === 1 && heads[0]?.origin === 'scan' ? heads[0] : undefined
    const request = {
      ...bounds,
      only: tried ? withIds(this.runtime.store.dialect, [tried.id]) : this.#setAside.others,
      workerId: this.workerId,
      scans: heads.map((from) => ({...this.rules.scanOf(from.key), from})),
    }
    let claim: ClaimResult
    this.slots.reserve(plan.limit)
    try {
      claim = await this.rules.claim(request)
    } catch (error) {
      if (!isRowRefusal(error)) throw error
      return this.#narrowDown(plan, tried, error)
    } finally {
      this.slots.unreserve(plan.limit)
    }
    this.#claimSize = Math.min(2 * this.#claimSize, MAX_CLAIM)
    this.#updateAfterClaim(plan, claim)
    this.onClaimed(claim.tasks)
  }

  /** Handles a claim that the database refused. If the claim was for the one task `tried`, that task is set aside. */
  #narrowDown(plan: ClaimPlan, tried: Head | undefined, error: unknown): void {
    this.#claimSize = Math.ceil(plan.limit / 2)
    this.#scanAt = 0
    if (!tried) return
    this.#heads.served(tried.key)
    this.#setAside.add([{id: tried.id, error}])
    // No more rows can be left out, so the whole key waits while the other keys go on.
    if (this.#setAside.isFull) this.#blockedUntil.set(tried.key, monotonicNow() + this.runtime.settings.scanInterval)
  }

  #updateAfterClaim(plan: ClaimPlan, {tasks, throttled}: ClaimResult): void {
    const {instantScanInterval, scanInterval} = this.runtime.settings
    const now = monotonicNow()
    this.#wasThrottled = throttled !== undefined
    if (tasks.length > 0) {
      this.#scanInterval = instantScanInterval
      this.#scanAt = Math.min(this.#scanAt, now + instantScanInterval)
    }
    // Wait no longer than a scan interval, since an operator may raise the limit.
    if (throttled)
      this.#blockedUntil.set(plan.heads[0]?.key ?? '', now + Math.min(throttled.wait ?? scanInterval, scanInterval))
    if (plan.toRank === SUSPECT_RANK) this.#scanAt = 0
    for (const {key, rank, origin} of this.#heads.advance(plan, tasks, throttled !== undefined)) {
      // If a scan has just seen a task and the claim could not get it, another transaction has locked it.
      if (origin === 'scan') this.#blockedUntil.set(key, now + instantScanInterval)
      // The key may have more tasks, before the claim's starting position or beyond its last rank.
      if (origin !== 'hint' || plan.toRank !== LAST_RANK) this.#unknownFrom = Math.min(rank, this.#unknownFrom ?? rank)
    }
  }
}
