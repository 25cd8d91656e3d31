/** One Ctrl-C arrives twice under `npm run` or `npx`: from the terminal, and passed on by npm. */
const DUPLICATE_SIGNAL_WINDOW = 100

export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

/** What the process has been asked by signals. The `reason` of each member is the name of the signal. */
export interface StopSignals {
  /** Aborted by the first signal: stop when the running tasks have ended. */
  requested: AbortSignal
  /** Aborted by the second signal: stop now. */
  forced: AbortSignal
}

/**
 * Listens until the process ends. A third signal exits at once. Call this before loading the user's code: if that code
 * adds a listener of its own, a signal no longer ends the process, and would be lost.
 */
export function listenForStop(): StopSignals {
  const [requested, forced] = [new AbortController(), new AbortController()]
  let previous: {name: string; at: number} | undefined
  const onSignal = (name: string): void => {
    if (previous?.name === name && performance.now() - previous.at < DUPLICATE_SIGNAL_WINDOW) return
    previous = {name, at: performance.now()}
    if (forced.signal.aborted) process.exit(1)
    const next = requested.signal.aborted ? forced : requested
    next.abort(name)
  }
  // SIGHUP never forces a stop, because a closing terminal sends it twice and systemd may send it after SIGTERM.
  const onHangUp = (name: string): void => {
    const applicationHandlesIt = process.listenerCount('SIGHUP') > ownHangUpListeners
    if (!applicationHandlesIt) requested.abort(name)
  }
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal).on('SIGHUP', onHangUp)
  const ownHangUpListeners = process.listenerCount('SIGHUP')
  return {requested: requested.signal, forced: forced.signal}
}

/** Resolves when the signal is aborted, or at once if it already is. */
export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve()
    else signal.addEventListener('abort', () => resolve(), {once: true})
  })
}
