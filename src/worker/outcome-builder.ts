import {discardOf} from '../features/at-outcome.js'
import type {OutcomeReport} from '../runtime/reporter.js'
import type {Runtime} from '../runtime/runtime.js'
import type {NewEntry} from '../store/history.js'
import type {Outcome} from '../store/outcomes.js'
import {MAX_DURATION, parseDuration} from '../task/duration.js'
import {hasCode, type RetryAfterError} from '../task/errors.js'
import type {OutcomeEvent} from '../task/events.js'
import {describeFailure} from '../task/failure.js'
import {encodeJson} from '../task/json.js'
import type {Attempt} from './attempt.js'
import {Postponements} from './postponements.js'

/** How a handler ended. `final` rules out a retry. */
export type HandlerResult = {value: unknown} | {error: unknown; final?: boolean}

/** What is to be written about an attempt, if anything, and reported once it is. */
export interface PendingOutcome {
  attempt: Attempt
  outcome: Outcome | undefined
  report: OutcomeReport
}

const FALLBACK_RETRY_INTERVAL = 1000

function eventOf(attempt: Attempt): OutcomeEvent {
  const {id, key, attempt: number} = attempt.row
  return {id, key, attempt: number, duration: attempt.duration}
}

/** Turns the end of a handler into its task's next state. */
export class OutcomeBuilder {
  readonly #postponements: Postponements

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
  ) {
    this.#postponements = new Postponements(runtime)
  }

  build(attempt: Attempt, result: HandlerResult): PendingOutcome {
    const {interruption, success, snoozedFor} = attempt
    if (success?.committed) {
      if ('error' in result) this.#warn(attempt, result.error, 'The handler threw after its transaction had committed')
      return {
        attempt,
        outcome: undefined,
        report: {name: 'succeeded', event: {...eventOf(attempt), result: success.result}},
      }
    }
    // A handler that returns after its signal was aborted may well have left its work undone.
    if (interruption?.cause === 'stale') return this.stale(attempt)
    if (interruption?.cause === 'cancel') return this.cancelled(attempt)
    if (interruption?.cause === 'stop') return this.#released(attempt)
    if (interruption) return this.failed(attempt, {error: interruption.error})
    if (snoozedFor !== undefined) {
      const report: OutcomeReport = {name: 'snoozed', event: {...eventOf(attempt), delay: snoozedFor}}
      return {attempt, outcome: runAgain(attempt, snoozedFor), report}
    }
    if (!('error' in result)) return this.succeeded(attempt, result.value)
    return this.#postponed(attempt, result.error) ?? this.failed(attempt, result)
  }

  succeeded(attempt: Attempt, value: unknown): PendingOutcome & {outcome: Outcome} {
    const {id, key, attempt: number} = attempt.row
    const outcome: Outcome = {id, attempt: number, status: 'succeeded'}
    if (attempt.task.definition.cleanSucceeded && !this.runtime.settings.dryRun) {
      if (!attempt.keepsRow) Object.assign(outcome, discardOf(attempt.row))
    } else if (value !== undefined) {
      try {
        outcome.result = encodeJson(value, 'The result')
      } catch (error) {
        // The work is done, and failing the task would do it again.
        this.#warn(attempt, error, 'The task succeeded, but its result cannot be stored')
      }
    }
    const event = {id, key, attempt: number, duration: attempt.duration, result: value}
    return {attempt, outcome, report: {name: 'succeeded', event}}
  }

  failed(attempt: Attempt, {error: thrown, final}: {error: unknown; final?: boolean}): PendingOutcome {
    const {row, task} = attempt
    const error = describeFailure(thrown)
    const event = {...eventOf(attempt), error}
    const record = {error: error.message, entry: {...this.#entry('failed', event), ...error}}
    if (final || row.retries >= task.retryTimes || hasCode(thrown, 'NON_RETRYABLE')) {
      const outcome: Outcome = {id: row.id, attempt: row.attempt, status: 'failed', ...record}
      return {attempt, outcome, report: {name: 'failed', event}}
    }
    const delay = this.#retryDelay(attempt, thrown)
    const outcome = {
      ...runAgain(attempt, this.runtime.settings.dryRun ? 0 : delay),
      retries: row.retries + 1,
      ...record,
    }
    return {attempt, outcome, report: {name: 'retrying', event: {...event, delay}}}
  }

  cancelled(attempt: Attempt): PendingOutcome {
    const event = eventOf(attempt)
    return {
      attempt,
      outcome: {id: event.id, attempt: event.attempt, status: 'cancelled', entry: this.#entry('cancelled', event)},
      report: {name: 'cancelled', event},
    }
  }

  stale(attempt: Attempt): PendingOutcome {
    return {attempt, outcome: undefined, report: {name: 'stale', event: eventOf(attempt)}}
  }

  #released(attempt: Attempt): PendingOutcome {
    const event = eventOf(attempt)
    const entry = {...this.#entry('released', event), message: 'Its worker stopped.'}
    return {
      attempt,
      outcome: {id: event.id, attempt: event.attempt, status: 'initialized', entry},
      report: {name: 'released', event},
    }
  }

  #postponed(attempt: Attempt, thrown: unknown): PendingOutcome | undefined {
    const delay = this.#postponements.delayFor(attempt, thrown)
    if (delay === undefined) return undefined
    const event = eventOf(attempt)
    const message = `The database was unavailable, so no retry was used. ${describeFailure(thrown).message}`
    const outcome = {...runAgain(attempt, delay), entry: {...this.#entry('released', event), message}}
    this.#warn(attempt, thrown, 'The database was unavailable to the task, which will run again')
    return {attempt, outcome, report: {name: 'released', event}}
  }

  #entry(event: NewEntry['event'], {attempt, duration}: OutcomeEvent): NewEntry {
    return {event, attempt, duration, workerId: this.workerId}
  }

  #retryDelay(attempt: Attempt, thrown: unknown): number {
    try {
      const asked = hasCode(thrown, 'RETRY_AFTER') ? (thrown as RetryAfterError).retryAfter : Number.NaN
      if (typeof asked === 'string') return parseDuration(asked, 'retryAfter')
      const backoff = (): number => attempt.task.retryInterval(attempt.row.retries + 1)
      if (!(asked >= 0)) return backoff()
      const wait = Math.ceil(Math.min(asked, MAX_DURATION))
      return (thrown as RetryAfterError).isMinimum ? Math.max(wait, backoff()) : wait
    } catch (error) {
      this.#warn(attempt, error, 'The wait before the retry cannot be worked out, so it is one second')
      return FALLBACK_RETRY_INTERVAL
    }
  }

  #warn({row, context}: Attempt, error: unknown, message: string): void {
    const fields = {id: row.id, key: row.key, attempt: row.attempt, error: describeFailure(error).message}
    this.runtime.reporter.loggerFor(context).warn(fields, message)
  }
}

/** Returns the outcome that runs the task again. The worker survived this attempt, so the count of crashes is reset. */
function runAgain({row}: Attempt, delay: number): Outcome {
  const cleared = {id: row.id, attempt: row.attempt, crashes: 0, suspect: false}
  return delay > 0 ? {...cleared, status: 'scheduled', delay} : {...cleared, status: 'initialized'}
}
