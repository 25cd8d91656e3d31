import {constants} from 'node:os'

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/**
 * Runs `work` with an AbortSignal that Ctrl-C and SIGTERM abort. `work` must then end by itself, and the exit code is
 * 128 plus the signal's number, as in a shell. A second signal ends the process at once.
 */
export async function interruptibly<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController()
  const onSignal = (name: (typeof SIGNALS)[number]): void => {
    process.exitCode = 128 + constants.signals[name]
    if (controller.signal.aborted) process.exit()
    controller.abort()
  }
  for (const name of SIGNALS) process.on(name, onSignal)
  try {
    return await work(controller.signal)
  } finally {
    for (const name of SIGNALS) process.off(name, onSignal)
  }
}
