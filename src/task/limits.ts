import {checkInteger, checkOptionNames} from './checks.js'
import {type Duration, parsePositiveDuration} from './duration.js'

/** At most `limit` starts in any window of `interval`, across all workers. */
export interface RateLimit<Interval extends Duration = Duration> {
  /** How many attempts may start in one interval. Retries count too. */
  limit: number
  /** The length of the sliding window. */
  interval: Interval
}

/** The limits of one task key, across all workers. */
export interface Limits {
  /** How many tasks may run at once, or null for no limit. */
  concurrency: number | null
  /** The rate limit with its interval in milliseconds, or null for no limit. */
  rateLimit: RateLimit<number> | null
}

export const NO_LIMITS: Readonly<Limits> = {concurrency: null, rateLimit: null}

export function checkConcurrency(concurrency: number | null | undefined): number | null {
  return concurrency == null ? null : checkInteger(concurrency, 'concurrency', 1)
}

export function checkRateLimit(rateLimit: RateLimit | null | undefined): RateLimit<number> | null {
  if (rateLimit == null) return null
  checkOptionNames(rateLimit, ['limit', 'interval'], 'rateLimit')
  return {
    limit: checkInteger(rateLimit.limit, 'rateLimit.limit', 1),
    interval: parsePositiveDuration(rateLimit.interval, 'rateLimit.interval'),
  }
}

/** Returns the limits that apply. For each of the two limits, an operator's override wins over the definition. */
export function effectiveLimits(defined: Limits, override: Limits | undefined): Limits {
  return {
    concurrency: override?.concurrency ?? defined.concurrency,
    rateLimit: override?.rateLimit ?? defined.rateLimit,
  }
}

export function isLimited(limits: Limits): boolean {
  return limits.concurrency !== null || limits.rateLimit !== null
}
