import {checkOptionNames} from './checks.js'
import {type Duration, parsePositiveDuration} from './duration.js'
import {InvalidOptionError} from './errors.js'

/** The options of `exponentialBackoff`. */
export interface BackoffOptions {
  /** The wait before the first retry. Default 1s. */
  initial?: Duration
  /** Each wait is this many times the previous wait. At least 1. Default 2. */
  factor?: number
  /** The longest wait. Default 1h. */
  max?: Duration
  /**
   * Each wait is shortened by a random fraction of up to this much, from 0 to 1, so that tasks that failed together do
   * not all retry together. Default 0.25.
   */
  jitter?: number
}

/**
 * Returns a `retryInterval` that grows with each retry.
 *
 * @example
 * ```ts
 * defineTask({
 *   key: 'sync-account',
 *   retryTimes: 8,
 *   retryInterval: exponentialBackoff({initial: '5s', max: '10m'}),
 *   async handler() {},
 * })
 * ```
 */
export function exponentialBackoff(options: BackoffOptions = {}): (retry: number) => number {
  checkOptionNames(options, ['initial', 'factor', 'max', 'jitter'], 'exponentialBackoff')
  const {factor = 2, jitter = 0.25} = options
  const initial = parsePositiveDuration(options.initial ?? '1s', 'initial')
  const max = parsePositiveDuration(options.max ?? '1h', 'max')
  if (!(factor >= 1)) throw new InvalidOptionError('factor must be a number of 1 or more.')
  if (!(jitter >= 0 && jitter <= 1)) throw new InvalidOptionError('jitter must be a number from 0 to 1.')
  return (retry) => Math.round(Math.min(max, initial * factor ** (retry - 1)) * (1 - jitter * Math.random()))
}
