import {formatDuration, parsePositiveDuration} from '../../task/duration.js'
import type {Limits, RateLimit} from '../../task/limits.js'
import {quote} from '../../task/text.js'
import {UsageError} from '../errors.js'
import {readCount} from '../flag-values.js'
import {formatCount} from '../output/text.js'

/** Reads `100/1m`, `100/m` or `100 per minute`. */
export function readRateLimit(text: string, flagName: string): RateLimit<number> {
  const [, count, interval] = /^\s*(\d+)\s*(?:\/|\sper\s)\s*(\S.*)$/i.exec(text) ?? []
  if (!count || !interval)
    throw new UsageError(`${flagName}: ${quote(text)} is not a rate. Write it like 100/1m or 5/s.`)
  return {
    limit: readCount(count, flagName),
    interval: parsePositiveDuration(/^[a-z]/i.test(interval) ? `1${interval}` : interval, flagName),
  }
}

export const LIMIT_TEXTS: Record<keyof Limits, (limits: Limits) => string | null> = {
  concurrency: ({concurrency}) => (concurrency === null ? null : `${formatCount(concurrency)} at once`),
  rateLimit: ({rateLimit}) => rateLimit && `${formatCount(rateLimit.limit)} per ${formatDuration(rateLimit.interval)}`,
}

/** Returns `5 at once and 100 per 1m`, or empty text if there is no limit. */
export function describeLimits(limits: Limits): string {
  return Object.values(LIMIT_TEXTS)
    .flatMap((text) => text(limits) ?? [])
    .join(' and ')
}
