// Timers, clocks and async context that work whatever the application or its test runner has done to the globals.
// The library takes them from here, and Biome refuses the globals.

import {AsyncResource} from 'node:async_hooks'
import {performance} from 'node:perf_hooks'
import timers from 'node:timers'
import {types} from 'node:util'

/**
 * Returns the real timer, even if a fake was installed before this file loaded. Jest, Vitest and Sinon keep it on
 * `clock`.
 */
function real<T>(found: T, name: string): T {
  return (found as {clock?: Record<string, T>}).clock?.[`_${name}`] ?? found
}

export const setTimer = real(timers.setTimeout, 'setTimeout')
export const clearTimer = real(timers.clearTimeout, 'clearTimeout')
export const setRepeatingTimer = real(timers.setInterval, 'setInterval')
export const clearRepeatingTimer = real(timers.clearInterval, 'clearInterval')
export const onNextTurn = real(timers.setImmediate, 'setImmediate')

/** Returns milliseconds on a clock that never goes back. */
export const monotonicNow: () => number = performance.now.bind(performance)

/** Returns milliseconds since the epoch, by this machine's clock. */
export const wallClockNow: () => number = real(Date, 'Date').now

/** Lets timers and sockets have their turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => onNextTurn(resolve))
}

/** Resolves after `milliseconds`, or as soon as `signal` is aborted. It never rejects. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve()
    const end = (): void => {
      clearTimer(timer)
      signal?.removeEventListener('abort', end)
      resolve()
    }
    const timer = setTimer(end, milliseconds)
    signal?.addEventListener('abort', end)
  })
}

/** Unlike `instanceof Promise`, this is also right if the global `Promise` was replaced, or is another realm's. */
export function isPromise<T>(value: T | Promise<T>): value is Promise<T> {
  return typeof (value as Partial<Promise<T>> | null | undefined)?.then === 'function'
}

/** Unlike `instanceof Error`, this also accepts another realm's error. Under Jest, all of Node's own errors are such. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

const emptyContext = new AsyncResource('task-cli')
// A new resource inherits every AsyncLocalStorage, and this file may be loaded during a request. Node has no call to
// leave them all, so the inherited stores are removed. These are their names before and since Node 24.
for (const key of Object.getOwnPropertySymbols(emptyContext)) {
  if (key.description === 'kResourceStore' || key.description === 'context_frame')
    Reflect.deleteProperty(emptyContext, key)
}

/** Runs `work` outside every AsyncLocalStorage, so that no request or transaction leaks into background work. */
export function detach<T>(work: () => T): T {
  return emptyContext.runInAsyncScope(work)
}

/** Runs `work` in its own copy of the current context, so that its `enterWith` does not reach the code after it. */
export function isolate<T>(work: () => T): T {
  return new AsyncResource('task-cli').runInAsyncScope(work)
}
