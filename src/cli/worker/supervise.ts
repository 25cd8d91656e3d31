import {setImmediate as nextTurn, setTimeout as sleep} from 'node:timers/promises'
import type {TaskManager} from '../../manager.js'
import {describeFailure} from '../../task/failure.js'
import type {LogFields, TaskLogger} from '../../task/logger.js'
import {type StopSignals, whenAborted} from './stop-signals.js'

/** The longest time from aborting the handlers to exiting. It is reached if the database does not answer. */
const STOP_DEADLINE = 10_000
/** How long a stop waits for a start that is still in progress. Such a worker holds no task, so it can just exit. */
const START_TIMEOUT = 1000
const EXIT_HOOK_TIMEOUT = 3000
const MAX_TIMER = 2 ** 31 - 1

export interface SuperviseOptions {
  stop: StopSignals
  waitTimeout: number | null
  /** The config file's `signal` option, which stops the manager without waiting. */
  signal: AbortSignal | undefined
  /** Called when the worker has started. The worker stops when the returned promise settles, or at a signal. */
  whileRunning(stopping: AbortSignal): Promise<void>
}

/** Runs a worker as the whole job of this process, until a signal or the end of `whileRunning` has stopped it. */
export async function supervise(manager: TaskManager, log: TaskLogger, options: SuperviseOptions): Promise<void> {
  const {requested, forced} = options.stop
  const stopping = new AbortController()
  let deadline: NodeJS.Timeout | undefined
  let hasStopped = false
  const giveUpAfter = (wait: number): void => {
    clearTimeout(deadline)
    const giveUp = (): void => {
      log.error('The stop did not finish in time. Other workers will rescue the tasks that this one held')
      process.exit(1)
    }
    deadline = setTimeout(giveUp, Math.min(wait + STOP_DEADLINE, MAX_TIMER)).unref()
  }
  const stopNow = (): void => {
    if (hasStopped) return
    stopping.abort()
    giveUpAfter(0)
    // A failure surfaces from the stop that is awaited in `run`.
    manager.stop({wait: false}).catch(() => {})
  }

  handleUncaughtErrors(log)
  void whenAborted(requested).then(() => {
    if (hasStopped) return
    log.info({signal: requested.reason}, 'Stopping once the running tasks end. Send the signal again to stop now')
    stopping.abort()
    if (options.waitTimeout !== null) giveUpAfter(options.waitTimeout)
  })
  void whenAborted(forced).then(() => {
    if (!hasStopped) log.warn({signal: forced.reason}, 'Stopping now. Unfinished tasks go back to the queue')
    stopNow()
  })
  options.signal?.addEventListener('abort', stopNow)

  // A signal that came while a task file blocked the event loop is not handled yet. Two turns of the loop deliver it.
  await nextTurn()
  await nextTurn()
  if (!stopping.signal.aborted) await run(manager, stopping.signal, options)
  hasStopped = true
  clearTimeout(deadline)
  log.info('Worker stopped')
  await runExitHooks()
}

async function run(manager: TaskManager, stopping: AbortSignal, {whileRunning}: SuperviseOptions): Promise<void> {
  const stopRequested = whenAborted(stopping)
  try {
    await Promise.race([manager.start(), stopRequested])
    if (!stopping.aborted) await Promise.race([stopRequested, whileRunning(stopping)])
  } finally {
    const stopped = manager.stop()
    await Promise.race([stopped, sleep(START_TIMEOUT)])
    if (manager.workerId !== undefined) await stopped
  }
}

/** Calls the `beforeExit` listeners, in which tracers and loggers flush. `process.exit` would skip them. */
async function runExitHooks(): Promise<void> {
  const hooks = process.listeners('beforeExit').map(async (hook) => hook(0))
  await Promise.race([Promise.allSettled(hooks), sleep(EXIT_HOOK_TIMEOUT)])
}

/**
 * An unhandled rejection is only logged, because it does not harm the other tasks. An uncaught exception ends the
 * process, because the handler that caused it may never finish. The exit must look like a crash: a clean stop does not
 * count towards `crashLimit`, so the task would go on to end one worker after another.
 */
function handleUncaughtErrors(log: TaskLogger): void {
  const fields = (thrown: unknown): LogFields => {
    const {message, stack} = describeFailure(thrown)
    return {error: message, stack}
  }
  process.on('unhandledRejection', (reason) => log.error(fields(reason), 'Unhandled rejection. The worker goes on'))
  process.on('uncaughtException', (error) => {
    log.error(fields(error), 'Uncaught exception. The worker exits, and its tasks will be rescued')
    process.exit(1)
  })
}
