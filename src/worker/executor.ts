import type {Runtime} from '../runtime/runtime.js'
import {after} from '../runtime/timing.js'
import type {ClaimedTask} from '../store/claim.js'
import {parseArgument} from '../task/argument.js'
import type {RegisteredTask} from '../task/definition.js'
import {formatDuration} from '../task/duration.js'
import {hasCode, StaleAttemptError, TimeoutError} from '../task/errors.js'
import {isPromise} from '../task/host.js'
import {Attempt, type HandlerServices, HandlerTask, type Interruption} from './attempt.js'
import type {HandlerResult, OutcomeBuilder, PendingOutcome} from './outcome-builder.js'
import type {Slots} from './slots.js'
import {traceFailure, traceHandler} from './tracing.js'

/** How long a handler has to end once its signal is aborted, before the worker goes on without it. */
const GRACE: Record<Interruption, number> = {timeout: 3000, cancel: 3000, stale: 3000, stop: 1000}

const REASONS: Record<Exclude<Interruption, 'timeout'>, string> = {
  cancel: 'The task was cancelled.',
  stale: 'The task was taken from this attempt.',
  stop: 'The worker is stopping.',
}

/** Runs handlers. */
export class Executor {
  constructor(
    private readonly runtime: Runtime,
    private readonly slots: Slots,
    private readonly services: HandlerServices,
    private readonly outcomeBuilder: OutcomeBuilder,
    private readonly onOutcome: (pending: PendingOutcome) => void,
  ) {}

  /** Takes a slot for the task. From here on the attempt ends in an outcome, even if it is interrupted before `run`. */
  admit(row: ClaimedTask): Attempt {
    const attempt = new Attempt(row, this.runtime.registry.get(row.key) as RegisteredTask)
    this.slots.begin(attempt)
    return attempt
  }

  async run(attempt: Attempt): Promise<void> {
    const {row, task} = attempt
    const {settings, reporter} = this.runtime
    let result: HandlerResult = {value: undefined}
    let entered = false
    try {
      if (attempt.interruption) throw attempt.interruption.error
      if (task.timeout !== null) attempt.cancelTimer = after(task.timeout, () => this.interrupt(attempt, 'timeout'))
      const marshaler = task.definition.contextMarshaler ?? settings.contextMarshaler
      if (row.context !== null) attempt.context = marshaler.unmarshal(row.context)
      reporter.started({id: row.id, key: row.key, attempt: row.attempt}, attempt.context)
      const parsed = parseArgument(task.definition, row.argument)
      const argument = isPromise(parsed) ? await parsed : parsed
      entered = true
      result.value = await this.#callHandler(attempt, argument)
    } catch (error) {
      // If the stored argument is invalid, a retry would fail in the same way.
      result = {error, final: !entered && hasCode(error, 'INVALID_ARGUMENT')}
    }
    if (attempt.isRunning) this.#finish(attempt, result, false)
    else this.slots.abandonedHandlerEnded()
  }

  /** Aborts the attempt's signal. If it is already aborted, the first cause is kept. */
  interrupt(attempt: Attempt, cause: Interruption): void {
    if (attempt.interruption || !attempt.isRunning) return
    const error =
      cause === 'timeout'
        ? new TimeoutError(`The attempt timed out after ${formatDuration(attempt.task.timeout ?? 0)}.`)
        : new StaleAttemptError(REASONS[cause])
    attempt.cancelTimer?.()
    attempt.cancelTimer = after(GRACE[cause], () => {
      const {id, key} = attempt.row
      this.runtime.reporter.log.warn({id, key}, 'A handler ignores its aborted signal, and is left behind')
      this.#finish(attempt, {value: undefined}, true)
    })
    attempt.interrupt(cause, error)
  }

  #callHandler(attempt: Attempt, argument: unknown): unknown {
    const {middleware, tracing} = this.runtime.settings
    const {definition} = attempt.task
    const task = new HandlerTask(attempt, this.services)
    if (middleware.length === 0 && !tracing) return definition.handler(argument, task)
    const enter = async (depth: number): Promise<unknown> => {
      const layer = middleware[depth]
      return layer ? layer(task, () => enter(depth + 1)) : definition.handler(argument, task)
    }
    if (!tracing) return enter(0)
    return traceHandler(tracing, attempt, task, () => enter(0))
  }

  #finish(attempt: Attempt, result: HandlerResult, abandoned: boolean): void {
    attempt.cancelTimer?.()
    attempt.announceOver()
    this.slots.end(attempt, abandoned)
    const pending = this.outcomeBuilder.build(attempt, result)
    const {tracing} = this.runtime.settings
    if (abandoned) attempt.onLeftBehind?.()
    if (tracing && !attempt.isTraced && 'error' in pending.report.event) {
      attempt.isTraced = true
      void traceFailure(tracing, attempt.row, attempt.interruption?.error ?? (result as {error: unknown}).error)
    }
    this.onOutcome(pending)
  }
}
