// Some platforms stop a worker by signalling every process: Heroku, systemd by default, a terminal on Ctrl-C. That
// kills the programs that handlers have started. Their tasks did nothing wrong, so they go back to the queue.
import {setMaxListeners} from 'node:events'
import {constants} from 'node:os'
import {setTimeout as sleep} from 'node:timers/promises'
import type {Middleware, RunningTask} from '../../task/definition.js'
import {STOP_SIGNALS} from './stop-signals.js'

/** How long after a program's signal the worker's own signal may arrive. */
const SIGNAL_DELAY = 2000
/** How long a stopping worker waits to learn that the stop's signal went to every process. */
const BROADCAST_DELAY = 200
/** Shells, the JVM and many other programs exit with 128 plus the number of the signal that ended them. */
const SIGNAL_EXIT_CODES: readonly unknown[] = STOP_SIGNALS.map((name) => 128 + constants.signals[name])

/** What `node:child_process`, execa and executable tasks add to the error for a program that failed. */
interface ProgramError {
  signal?: unknown
  exitCode?: unknown
  code?: unknown
  status?: unknown
  /** True if the handler itself sent the signal, for example at a timeout. */
  killed?: unknown
  /** Only from executable tasks: aborted if every process was signalled while the program ran. */
  broadcast?: unknown
}

/** Returns middleware that puts a task back in the queue, with no retry used, if the stop kills its program. */
export function handBackIfKilledByStop(stop: AbortSignal): Middleware {
  // Every running task may wait for the stop at once.
  setMaxListeners(0, stop)
  return (task, next) =>
    next().catch(async (error: unknown) => {
      if (!(await wasKilledByStop(error, task, stop).catch(() => false))) throw error
      task.logger.info("The worker's stop signal also ended this task's program. The task goes back to the queue")
      return task.snooze(0)
    })
}

async function wasKilledByStop(error: unknown, task: RunningTask, stop: AbortSignal): Promise<boolean> {
  const {signal, exitCode, code, status, killed, broadcast} = (error ?? {}) as ProgramError
  let wasSignalled =
    STOP_SIGNALS.some((name) => name === signal) ||
    [exitCode, code, status].some((value) => SIGNAL_EXIT_CODES.includes(value))
  // A program may catch the signal and exit with any code, as ffmpeg does with 255.
  if (!wasSignalled && broadcast instanceof AbortSignal) {
    wasSignalled = broadcast.aborted || (stop.aborted && (await isAbortedWithin(BROADCAST_DELAY, broadcast)))
  }
  return wasSignalled && killed !== true && !task.signal.aborted && isAbortedWithin(SIGNAL_DELAY, stop)
}

function isAbortedWithin(delay: number, signal: AbortSignal): Promise<boolean> {
  return sleep(delay, false, {signal}).catch(() => true)
}
