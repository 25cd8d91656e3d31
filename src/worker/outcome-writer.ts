import {classify} from '../database/faults.js'
import {Batcher} from '../runtime/batcher.js'
import type {Runtime} from '../runtime/runtime.js'
import {backoff} from '../runtime/timing.js'
import {STATEMENT_SIZE} from '../store/insertion.js'
import {type Outcome, recordOutcomes, type WriteResult} from '../store/outcomes.js'
import {sleep} from '../task/host.js'
import type {OutcomeBuilder, PendingOutcome} from './outcome-builder.js'

type Writable = PendingOutcome & {outcome: Outcome}

const MAX_OUTCOMES = 1000

/** Writes outcomes in batches, and keeps trying for as long as the database is away: the handler has run already. */
export class OutcomeWriter {
  readonly #batcher = new Batcher<Writable>({
    lanes: 2,
    capacity: STATEMENT_SIZE,
    weigh: ({outcome: {result, error, entry}}) =>
      STATEMENT_SIZE / MAX_OUTCOMES + (result?.length ?? 0) + 2 * (error?.length ?? 0) + (entry?.stack?.length ?? 0),
    send: (batch) => this.#write(batch),
  })
  readonly #gaveUp = new AbortController()

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
    private readonly outcomeBuilder: OutcomeBuilder,
    private readonly onSettled: (pending: PendingOutcome) => void,
  ) {}

  add(pending: PendingOutcome): void {
    if (pending.outcome) this.#batcher.add(pending as Writable)
    else this.onSettled(pending)
  }

  /** Stops retrying. What was not written stays `running`, and another worker rescues it. */
  giveUp(): void {
    this.#gaveUp.abort()
  }

  async #write(batch: Writable[]): Promise<void> {
    const {store, reporter, settings} = this.runtime
    const {signal} = this.#gaveUp
    const outcomes = batch.map(({outcome}) => outcome)
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        const results = await store.runAsWorker(recordOutcomes, this.workerId, outcomes)
        for (const [place, pending] of batch.entries()) this.#settle(pending, results[place])
        return
      } catch (error) {
        reporter.trouble('writing outcomes', error)
        // A value that this database cannot hold would fail for ever, and take its whole batch along.
        if (classify(error) === 'data' && batch.length > 1) {
          for (const pending of batch) await this.#write([pending])
          return
        }
        if (classify(error) === 'data') outcomes[0] = withPlainText(outcomes[0] as Outcome)
      }
      await sleep(backoff(failures, Math.min(settings.leaseTimeout / 5, 3000)), signal)
    }
  }

  #settle(pending: PendingOutcome, result: WriteResult | undefined): void {
    if (result === 'recorded') this.onSettled(pending)
    else if (result === 'cancelling') this.add(this.outcomeBuilder.cancelled(pending.attempt))
    else this.onSettled(this.outcomeBuilder.stale(pending.attempt))
  }
}

function withPlainText(outcome: Outcome): Outcome {
  const error = outcome.error?.replace(/[^ -~\n]/g, '?')
  return {...outcome, result: null, error, entry: outcome.entry && {...outcome.entry, message: error, stack: undefined}}
}
