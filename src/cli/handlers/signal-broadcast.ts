import {spawn} from 'node:child_process'
import {setMaxListeners} from 'node:events'
import type {Socket} from 'node:net'

let current: AbortController | undefined

/**
 * Returns a signal that is aborted when the platform next signals every process. The worker cannot see the signals
 * that its programs get. So it keeps an idle shell in a session of its own, which only such a broadcast reaches.
 */
export function watchForBroadcast(): AbortSignal {
  if (current) return current.signal
  const broadcast = new AbortController()
  setMaxListeners(0, broadcast.signal)
  const onEnd = (_: unknown, signal?: string | null): void => {
    current = undefined
    if (signal) broadcast.abort()
  }
  try {
    const shell = spawn('/bin/sh', ['-c', 'read -r _', 'task-cli-signal-watch'], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    })
    shell.on('error', onEnd).on('exit', onEnd).unref()
    ;(shell.stdin as Socket).unref()
    current = broadcast
  } catch {
    // Tasks can run without the shell. The next task tries to start it again.
  }
  return broadcast.signal
}
