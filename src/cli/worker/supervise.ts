import {setTimeout as sleep} from 'node:timers/promises'
import type {TaskManager} from '../../manager.js'
import {describeFailure} from '../../task/failure.js'
import type {LogFields, TaskLogger} from '../../task/logger.js'

/** The longest time from aborting the handlers to exiting. It is reached if the database does not answer. */
const STOP_DEADLINE = 10_000
/** One Ctrl-C arrives twice under `npm run` or `npx`: from the terminal, and passed on by npm. */
const DUPLICATE_SIGNAL_WINDOW = 100
const EXIT_HOOK_TIMEOUT = 3000
const MAX_TIMER = 2 ** 31 - 1
const SIGNALS = ['SIGINT', 'SIGTERM'] as const

export interface SuperviseOptions {
  untilEmpty: boolean
  waitTimeout: number | null
  /** The config file's `signal` option, which stops the manager without waiting. */
  signal: AbortSignal | undefined
  onStarted(): void
}

/** Runs a worker as the whole job of this process, until a signal or an empty queue has stopped it. */
export async function supervise(manager: TaskManager, log: TaskLogger, options: SuperviseOptions): Promise<void> {
  const stopping = new AbortController()
  const stopRequested = new Promise((resolve) => stopping.signal.addEventListener('abort', resolve))
  let deadline: NodeJS.Timeout | undefined
  const giveUpAfter = (wait: number): void => {
    clearTimeout(deadline)
    const giveUp = (): void => {
      log.error('The stop did not finish in time. Other workers will rescue the tasks that this one held')
      process.exit(1)
    }
    deadline = setTimeout(giveUp, Math.min(wait + STOP_DEADLINE, MAX_TIMER)).unref()
  }
  const stopNow = (): void => {
    stopping.abort()
    giveUpAfter(0)
    // A failure surfaces from the stop that is awaited below.
    manager.stop({wait: false}).catch(() => {})
  }

  handleUncaughtErrors(log)
  onStopSignals(
    (signal) => {
      log.info({signal}, 'Stopping once the running tasks end. Send the signal again to stop now')
      stopping.abort()
      if (options.waitTimeout !== null) giveUpAfter(options.waitTimeout)
    },
    (signal) => {
      log.warn({signal}, 'Stopping now. Unfinished tasks go back to the queue')
      stopNow()
    },
  )
  options.signal?.addEventListener('abort', stopNow)

  try {
    await Promise.race([manager.start(), stopRequested])
    if (!stopping.signal.aborted) {
      options.onStarted()
      await Promise.race([stopRequested, ...(options.untilEmpty ? [manager.idle({signal: stopping.signal})] : [])])
    }
  } finally {
    await manager.stop()
  }
  clearTimeout(deadline)
  log.info('Worker stopped')
  await runExitHooks()
}

/** Calls the `beforeExit` listeners, in which tracers and loggers flush. `process.exit` would skip them. */
async function runExitHooks(): Promise<void> {
  const hooks = process.listeners('beforeExit').map(async (hook) => hook(0))
  await Promise.race([Promise.allSettled(hooks), sleep(EXIT_HOOK_TIMEOUT)])
}

function onStopSignals(first: (signal: string) => void, second: (signal: string) => void): void {
  let previous: {signal: string; at: number} | undefined
  let count = 0
  const listener = (signal: string): void => {
    if (previous?.signal === signal && performance.now() - previous.at < DUPLICATE_SIGNAL_WINDOW) return
    previous = {signal, at: performance.now()}
    count++
    if (count === 1) first(signal)
    else if (count === 2) second(signal)
    else process.exit(1)
  }
  for (const signal of SIGNALS) process.on(signal, listener)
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
