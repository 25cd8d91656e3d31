import type {ClaimedTask} from '../store/claim.js'
import type {RegisteredTask, RunningTask, TaskReference} from '../task/definition.js'
import {type Duration, parseDuration} from '../task/duration.js'
import {monotonicNow} from '../task/host.js'
import type {TaskLogger} from '../task/logger.js'
import type {RunOptions} from '../task/run-options.js'

/** Why an attempt was told to end early. */
export type Interruption = 'timeout' | 'cancel' | 'stop' | 'stale'

/** The worker's record of one run of a handler, from its start until its outcome is written. */
export class Attempt {
  readonly startedAt = monotonicNow()
  /** Kept by `Slots`: its place there, and whether its handler is still waited for. */
  slot = 0
  isRunning = false
  context: unknown
  interruption: {cause: Interruption; error: Error} | undefined
  snoozedFor: number | undefined
  /** Set once `task.transaction` has written the task's success; `committed` when that has become final. */
  success: {result: unknown; committed: boolean} | undefined
  /** Set once the database has refused to delete the row of this `cleanSucceeded` task. */
  keepsRow = false
  /** With `tracing`: whether the handler has a span, and how to end that span if the handler does not end. */
  isTraced = false
  onLeftBehind: (() => void) | undefined
  /** The last error of `task.run` or `task.transaction`. The handler may throw one of its own in its place. */
  serviceError: unknown
  /** Set once another task has this one's id and attempt number. Nothing more may be written for this one. */
  isReplaced = false
  /** Cancels the timeout, or after an interruption the grace. */
  cancelTimer: (() => void) | undefined
  #controller: AbortController | undefined
  #onOver: Set<() => void> | undefined

  constructor(
    readonly row: ClaimedTask,
    readonly task: RegisteredTask,
  ) {}

  /** Made on demand, since most handlers never ask. */
  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController()
      if (this.interruption) this.#controller.abort(this.interruption.error)
    }
    return this.#controller.signal
  }

  interrupt(cause: Interruption, error: Error): void {
    this.interruption = {cause, error}
    this.#controller?.abort(error)
    this.announceOver()
  }

  /** Calls `listener` when the attempt is interrupted or its handler ends. Returns the function that unsubscribes. */
  whenOver(listener: () => void): () => void {
    this.#onOver ??= new Set()
    this.#onOver.add(listener)
    return () => this.#onOver?.delete(listener)
  }

  announceOver(): void {
    if (this.#onOver) for (const listener of this.#onOver) listener()
  }

  /** Milliseconds, to a hundredth. */
  get duration(): number {
    return Math.round((monotonicNow() - this.startedAt) * 100) / 100
  }
}

/** What a handler can ask of its manager. */
export interface HandlerServices {
  logger(attempt: Attempt): TaskLogger
  run(attempt: Attempt, task: TaskReference, argument: unknown, options?: RunOptions): Promise<string>
  /** `parameters` are a callback, or an ORM's client and a callback. */
  transaction(attempt: Attempt, parameters: readonly unknown[]): Promise<unknown>
}

/** The handler's view of an attempt. Its methods are getters, so that they survive being destructured. */
export class HandlerTask implements RunningTask {
  readonly id: string
  readonly key: string
  readonly attempt: number
  readonly context: unknown
  readonly #attempt: Attempt
  readonly #services: HandlerServices
  #logger: TaskLogger | undefined

  constructor(attempt: Attempt, services: HandlerServices) {
    this.id = attempt.row.id
    this.key = attempt.row.key
    this.attempt = attempt.row.attempt
    this.context = attempt.context
    this.#attempt = attempt
    this.#services = services
  }

  get argumentText(): string | null {
    return this.#attempt.row.argument
  }

  get signal(): AbortSignal {
    return this.#attempt.signal
  }

  get logger(): TaskLogger {
    this.#logger ??= this.#services.logger(this.#attempt)
    return this.#logger
  }

  get run(): RunningTask['run'] {
    const run = (task: TaskReference, argument: unknown, options?: RunOptions): Promise<string> =>
      this.#services.run(this.#attempt, task, argument, options)
    return run as RunningTask['run']
  }

  get transaction(): RunningTask['transaction'] {
    const transaction = (...parameters: unknown[]): Promise<unknown> =>
      this.#services.transaction(this.#attempt, parameters)
    return transaction as RunningTask['transaction']
  }

  get snooze(): RunningTask['snooze'] {
    return (duration: Duration): never => {
      // Noted apart from the throw, so that a handler's catch-all cannot turn a snooze into a success.
      this.#attempt.snoozedFor = parseDuration(duration, 'snooze')
      throw new Error('The task snoozed. This error only ends the attempt; let it pass.')
    }
  }
}
