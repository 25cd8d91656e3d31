import {classifyWrapped} from '../database/faults.js'
import {isRowRefusal} from '../database/refusals.js'
import {MAX_CONFLICTS, pauseAfterConflict} from '../database/session.js'
import {CommittedEarlyError} from '../database/transaction-guard.js'
import type {Runtime} from '../runtime/runtime.js'
import {writeOutcomes} from '../store/outcomes.js'
import {hasSucceeded} from '../store/running-rows.js'
import {InvalidStateError, NonRetryableError, StaleAttemptError} from '../task/errors.js'
import type {Attempt, HandlerServices} from '../worker/attempt.js'
import type {Worker} from '../worker/worker.js'
import type {Enqueuer} from './enqueuer.js'
import type {OpenTransaction} from './open-transaction.js'
import type {Transactions} from './transactions.js'

/** `task.run`, `task.transaction` and `task.logger`, for the handlers of one worker. */
export function handlerServices(
  runtime: Runtime,
  enqueuer: Enqueuer,
  transactions: Transactions,
  worker: () => Worker,
): HandlerServices {
  return {
    logger: ({row: {id, key, attempt}, context}) => runtime.reporter.loggerFor(context, {id, key, attempt}),

    async run(parent, task, argument, options) {
      try {
        const [id] = await enqueuer.enqueue({task, arguments: [argument], options, parent})
        return id as string
      } catch (error) {
        parent.serviceError = error
        throw error
      }
    },

    async transaction(attempt, parameters) {
      if (transactions.current) throw new InvalidStateError('task.transaction cannot be nested in another transaction.')
      for (let conflicts = 1; ; conflicts++) {
        const end = await commitWithSuccess(attempt, parameters)
        if ('result' in end) return end.result
        if (attempt.task.definition.cleanSucceeded && !attempt.keepsRow && isRowRefusal(end.error)) {
          // A foreign key may forbid deleting the row. The task then succeeds and stays.
          runtime.reporter.refused('writing outcomes', [{id: attempt.row.id, error: end.error}])
          attempt.keepsRow = true
          continue
        }
        // Under serializable isolation the successes of neighbouring tasks conflict, through no fault of the handler.
        if (classifyWrapped(end.error) !== 'conflict' || conflicts > MAX_CONFLICTS) throw end.error
        await pauseAfterConflict(conflicts)
      }
    },
  }

  /** Throws what the callback throws, and returns an error of the steps after it. */
  async function commitWithSuccess(
    attempt: Attempt,
    parameters: readonly unknown[],
  ): Promise<{result: unknown} | {error: unknown}> {
    checkMaySucceed(attempt)
    let hasReturned = false
    let success: Attempt['success']
    const controller = new AbortController()
    const stopWatching = attempt.whenOver(() => controller.abort(noLongerCurrent(attempt.interruption?.error)))
    try {
      const last = async (transaction: OpenTransaction, value: unknown): Promise<void> => {
        hasReturned = true
        // Last, so that the row is locked only for the moment of the commit.
        const {id, outcomeBuilder} = worker()
        checkMaySucceed(attempt)
        const {outcome} = outcomeBuilder.succeeded(attempt, value)
        if ((await transaction.run(writeOutcomes, id, [outcome])) === 0) throw noLongerCurrent()
        success = {result: value, committed: false}
        attempt.success = success
      }
      const result = await transactions.run(parameters, {last, signal: controller.signal})
      if (success) success.committed = true
      return {result}
    } catch (error) {
      attempt.serviceError = error
      // A retry would repeat the writes that were committed.
      if (error instanceof CommittedEarlyError) throw new NonRetryableError(error.message, {cause: error})
      if (!hasReturned) throw error
      // It may be only the commit's reply that was lost. If that stays unknown, the fence still keeps a success.
      const {id, attempt: number} = attempt.row
      if (success && (await runtime.store.runAsWorker(hasSucceeded, id, number).catch(() => false))) {
        success.committed = true
        return {result: success.result}
      }
      if (attempt.success === success) attempt.success = undefined
      return {error}
    } finally {
      stopWatching()
    }
  }
}

function checkMaySucceed(attempt: Attempt): void {
  if (attempt.success)
    throw new InvalidStateError('task.transaction has committed this task already. It can do so only once.')
  if (attempt.interruption || attempt.snoozedFor !== undefined || !attempt.isRunning) {
    throw noLongerCurrent(attempt.interruption?.error)
  }
}

function noLongerCurrent(cause?: Error): StaleAttemptError {
  return new StaleAttemptError('The attempt is no longer current, so its transaction was rolled back.', {cause})
}
