import {InvalidOptionError} from './errors.js'
import {quote} from './text.js'

/** Milliseconds, or text such as `'90s'`, `'1h30m'` or `'7 days'`. */
export type Duration = number | string

const SECOND = 1000
const MINUTE = 60 * SECOND
const HOUR = 60 * MINUTE
const DAY = 24 * HOUR

/** Keeps every computed time within the range that all supported databases can store. */
export const MAX_DURATION = 36_500 * DAY

const UNITS: ReadonlyArray<readonly [RegExp, number]> = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|wks?|weeks?)$/, 7 * DAY],
]

/** Returns whole milliseconds, zero or more. `name` is the name of the value in error messages. */
export function parseDuration(value: Duration, name: string): number {
  const milliseconds = typeof value === 'string' ? sumParts(value) : value
  if (typeof milliseconds !== 'number' || !(milliseconds >= 0)) {
    const cause = /^\s*\d+(\.\d+)?\s*$/.test(String(value)) ? 'has no unit' : 'is not a duration'
    throw new InvalidOptionError(`${name}: ${quote(value)} ${cause}. Write it like 90s, 1h30m or 7d.`)
  }
  if (milliseconds > MAX_DURATION) throw new InvalidOptionError(`${name}: ${quote(value)} is more than 100 years.`)
  return Math.ceil(milliseconds)
}

export function parsePositiveDuration(value: Duration, name: string): number {
  const milliseconds = parseDuration(value, name)
  if (milliseconds === 0) throw new InvalidOptionError(`${name} must be more than zero.`)
  return milliseconds
}

// Duration libraries skip text that they do not understand. This parser is strict, because `purge` deletes by it.
function sumParts(text: string): number {
  const trimmed = text.trim()
  // Reject a capital M: it can mean months or minutes.
  if (trimmed === '' || /[\d\s]M(?![a-zA-Z])/.test(trimmed)) return Number.NaN
  const part = /(\d+(?:\.\d+)?)\s*([a-z]+)[\s,]*/iy
  let total = 0
  while (part.lastIndex < trimmed.length) {
    const [, amount, unit = ''] = part.exec(trimmed) ?? []
    const size = UNITS.find(([names]) => names.test(unit.toLowerCase()))?.[1]
    if (size === undefined) return Number.NaN
    total += Math.round(Number(amount) * size)
  }
  return total
}

/** Formats a duration to the millisecond, in a form that `parseDuration` accepts: `1h30m`. */
export function formatDuration(milliseconds: number): string {
  let rest = Math.round(milliseconds)
  let text = ''
  for (const [unit, size] of Object.entries({d: DAY, h: HOUR, m: MINUTE, s: SECOND, ms: 1})) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`
    rest %= size
  }
  return text || '0s'
}
