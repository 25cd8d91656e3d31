import {TooSlowError} from '../database/borrow.js'
import {classify} from '../database/faults.js'
import {halves, isRowRefusal, serverMessageOf} from '../database/refusals.js'
import {Batcher} from '../runtime/batcher.js'
import {FAILURES_UNTIL_UNHEALTHY} from '../runtime/loop.js'
import type {Runtime} from '../runtime/runtime.js'
import {MAX_SET_ASIDE} from '../runtime/set-aside.js'
import {backoff} from '../runtime/timing.js'
import {STATEMENT_SIZE} from '../store/insertion.js'
import {type Outcome, recordOutcomes, type WriteResult} from '../store/outcomes.js'
import {findLocked} from '../store/running-rows.js'
import {monotonicNow, sleep} from '../task/host.js'
import {messageOf} from '../task/text.js'
import type {Attempt} from './attempt.js'
import type {OutcomeBuilder, PendingOutcome} from './outcome-builder.js'
import type {Slots} from './slots.js'

type Writable = PendingOutcome & {outcome: Outcome}

const MAX_OUTCOMES = 1000
/** Beyond this many characters, or `MAX_SET_ASIDE` outcomes, an outcome that is set aside keeps its slot. */
const MAX_SET_ASIDE_SIZE = 64 * 1024 * 1024
const DURING = 'writing outcomes'

/**
 * Writes outcomes in batches, and keeps trying for as long as the database is away: the handler has run already.
 * If a row is refused or locked, its outcome is set aside and tried again on its own, and the others go on.
 */
export class OutcomeWriter {
  readonly #batcher = new Batcher<Writable>({
    lanes: 2,
    capacity: STATEMENT_SIZE,
    weigh: ({outcome}) => STATEMENT_SIZE / MAX_OUTCOMES + sizeOf(outcome),
    send: (batch) => this.#write(batch),
  })
  readonly #gaveUp = new AbortController()
  /** The last error of each batch that keeps failing. */
  readonly #failing = new Map<readonly Writable[], unknown>()
  readonly #setAside = new Map<Attempt, {pending: Writable; error: unknown; size: number}>()
  #setAsideSize = 0
  #isRetrying = false

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
    private readonly slots: Slots,
    private readonly outcomeBuilder: OutcomeBuilder,
    private readonly onSettled: (pending: PendingOutcome) => void,
  ) {}

  add(pending: PendingOutcome): void {
    if (pending.outcome) this.#batcher.add(pending as Writable)
    else this.onSettled(pending)
  }

  /** Why outcomes cannot be recorded, if some cannot. */
  get trouble(): string | undefined {
    for (const error of this.#failing.values()) return `The worker cannot record outcomes. ${messageOf(error)}`
    for (const [{row}, {error}] of this.#setAside)
      return `The worker cannot record the outcome of task ${row.id}: ${serverMessageOf(error)}`
    return undefined
  }

  /** Stops retrying. What was not written stays `running`, and another worker rescues it. */
  giveUp(): void {
    this.#gaveUp.abort()
  }

  async #write(batch: readonly Writable[]): Promise<void> {
    const {store, reporter, settings} = this.runtime
    const {signal} = this.#gaveUp
    let left = batch
    for (let tries = 0, failures = 0; !signal.aborted; tries++) {
      try {
        // The first try may wait for one row's lock, so it is given up early. Later tries leave out the locked rows.
        if (tries > 0) left = await this.#withoutLocked(left)
        await this.#record(left, tries === 0 ? store.runHastily : store.runAsWorker)
        break
      } catch (error) {
        if (error instanceof TooSlowError) continue
        reporter.trouble(DURING, error)
        if (++failures >= FAILURES_UNTIL_UNHEALTHY) this.#failing.set(batch, error)
      }
      await sleep(backoff(failures, Math.min(settings.leaseTimeout / 5, 3000)), signal)
    }
    this.#failing.delete(batch)
  }

  /** If this rejects, it has dealt with none of the outcomes. */
  async #record(batch: readonly Writable[], run = this.runtime.store.runAsWorker): Promise<void> {
    const replaced = batch.filter(({attempt}) => attempt.isReplaced)
    if (replaced.length > 0) {
      await this.#record(
        batch.filter(({attempt}) => !attempt.isReplaced),
        run,
      )
      for (const pending of replaced) this.#settle(pending, 'stale')
      return
    }
    if (batch.length === 0) return
    const outcomes = batch.map(({outcome}) => outcome)
    let results: WriteResult[]
    try {
      results = await run(recordOutcomes, this.workerId, outcomes)
    } catch (error) {
      if (!isRowRefusal(error)) throw error
      if (batch.length === 1) return this.#refused(batch[0] as Writable, error)
      for (const half of halves(batch)) await this.#write(half)
      return
    }
    for (const [place, pending] of batch.entries()) {
      if (results[place] !== 'ignored') this.#settle(pending, results[place])
      else await this.#refused(pending, new Error('A trigger or a policy skipped the row.'))
    }
  }

  #settle(pending: PendingOutcome, result: WriteResult | undefined): void {
    if (this.#setAside.size > 0) {
      this.#setAsideSize -= this.#setAside.get(pending.attempt)?.size ?? 0
      this.#setAside.delete(pending.attempt)
    }
    if (result === 'recorded') this.onSettled(pending)
    else if (result === 'cancelling') this.add(this.outcomeBuilder.cancelled(pending.attempt))
    else this.onSettled(this.outcomeBuilder.stale(pending.attempt))
  }

  async #refused(pending: Writable, error: unknown): Promise<void> {
    const outcome = simplerOutcome(pending.outcome, error)
    if (!outcome) return this.#putAside(pending, error)
    this.runtime.reporter.refused(DURING, [{id: outcome.id, error}])
    await this.#write([{...pending, outcome}])
  }

  async #withoutLocked(batch: readonly Writable[]): Promise<Writable[]> {
    const ids = batch.map(({outcome}) => outcome.id)
    const locked = await this.runtime.store.runAsWorker(findLocked, ids)
    for (const pending of batch)
      if (locked.has(pending.outcome.id)) this.#putAside(pending, new Error('Another transaction has locked the row.'))
    return batch.filter(({outcome}) => !locked.has(outcome.id))
  }

  #putAside(pending: Writable, error: unknown): void {
    const {attempt, outcome} = pending
    const size = sizeOf(outcome) + (attempt.row.argument?.length ?? 0) + (attempt.row.context?.length ?? 0)
    this.#setAsideSize += size - (this.#setAside.get(attempt)?.size ?? 0)
    this.#setAside.set(attempt, {pending, error, size})
    if (this.#setAside.size <= MAX_SET_ASIDE && this.#setAsideSize <= MAX_SET_ASIDE_SIZE) this.slots.setAside(attempt)
    this.runtime.reporter.refused(DURING, [{id: outcome.id, error}])
    if (!this.#isRetrying) void this.#retrySetAside()
  }

  async #retrySetAside(): Promise<void> {
    const {reporter, settings} = this.runtime
    const {signal} = this.#gaveUp
    this.#isRetrying = true
    for (let took = 0; this.#setAside.size > 0; ) {
      // These retries get at most a tenth of the time.
      await sleep(Math.max(Math.min(settings.leaseTimeout / 5, 1000), 10 * took), signal)
      if (signal.aborted) break
      const began = monotonicNow()
      try {
        const waiting = [...this.#setAside.values()].map(({pending}) => pending)
        for (const pending of await this.#withoutLocked(waiting)) if (!signal.aborted) await this.#record([pending])
        took = Math.min(monotonicNow() - began, settings.leaseTimeout)
      } catch (error) {
        reporter.trouble(DURING, error)
      }
    }
    this.#isRetrying = false
  }
}

function sizeOf({result, error, entry}: Outcome): number {
  return (result?.length ?? 0) + 2 * (error?.length ?? 0) + (entry?.stack?.length ?? 0)
}

/** Returns an outcome with the same status that the database may take instead, or undefined if there is none. */
function simplerOutcome(outcome: Outcome, refusal: unknown): Outcome | undefined {
  // A row that cannot be deleted stays, as any other succeeded task does.
  if (outcome.discard === 'now') return {...outcome, discard: undefined}
  if (classify(refusal) !== 'data') return undefined
  // A value that this database cannot hold would be refused for ever.
  const error = outcome.error?.replace(/[^ -~\n]/g, '?')
  if (outcome.result == null && error === outcome.error && outcome.entry?.stack === undefined) return undefined
  return {...outcome, result: null, error, entry: outcome.entry && {...outcome.entry, message: error, stack: undefined}}
}
