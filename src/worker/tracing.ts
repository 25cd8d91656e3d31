import type {Tracing} from '../task/context.js'
import {readJson} from '../task/json.js'
import type {Attempt} from './attempt.js'

type TracedTask = Parameters<Tracing['continue']>[1]

function carrierOf(extra: string | null): Record<string, string> | undefined {
  return (readJson(extra) as {trace?: Record<string, string>} | null)?.trace
}

/**
 * Runs the handler in the enqueuer's trace. The trace sees how the attempt ends, which is not always how the handler
 * ends: a timeout is a failure even if the handler returns or hangs, and a snooze is not.
 */
export async function traceHandler(
  tracing: Tracing,
  attempt: Attempt,
  task: TracedTask,
  handle: () => Promise<unknown>,
): Promise<unknown> {
  let handling: Promise<unknown> | undefined
  attempt.isTraced = true
  const run = (): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const timedOut = (): boolean => attempt.interruption?.cause === 'timeout' && !attempt.success?.committed
      const failWithInterruption = (): void => reject(attempt.interruption?.error)
      attempt.onLeftBehind = () => (attempt.success?.committed ? resolve(undefined) : failWithInterruption())
      handling = handle().then(
        (value) => (timedOut() ? failWithInterruption() : resolve(value)),
        (error: unknown) => {
          if (timedOut()) failWithInterruption()
          else if (attempt.snoozedFor !== undefined) resolve(undefined)
          else reject(error)
        },
      )
    })
  try {
    return await tracing.continue(carrierOf(attempt.row.extra), task, run)
  } finally {
    // A handler that was left behind counts against the pool until it really ends.
    await handling
  }
}

/** Adds a failed attempt to the trace, if no handler ran for it here. It never rejects. */
export async function traceFailure(
  tracing: Tracing,
  {id, key, attempt, extra}: TracedTask & {extra: string | null},
  error: unknown,
): Promise<void> {
  try {
    await tracing.continue(carrierOf(extra), {id, key, attempt}, () => Promise.reject(error))
  } catch {
    // This is the attempt's own error, which is reported with its outcome.
  }
}
