import {parseDuration} from '../../task/duration.js'
import {InvalidOptionError} from '../../task/errors.js'
import {quote} from '../../task/text.js'

const MINUTE = 60_000
const DAY = 24 * 60 * MINUTE
const EXAMPLE = 'Write it like 2025-03-31, 2025-03-31T14:30, 2025-03-31T14:30:00Z or 2h.'
const DATE = String.raw`(\d{4})[-/](\d\d?)[-/](\d\d?)`
const TIME = String.raw`(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?`
const ZONE = String.raw`(z|utc|gmt)|([+-])(\d\d)(?::?(\d\d))?`
const MOMENT = new RegExp(`^${DATE}(?:[t ]${TIME} ?(?:${ZONE})?)?$`, 'i')
const NAMED_DAYS = new Map([
  ['yesterday', -1],
  ['today', 0],
  ['tomorrow', 1],
])

type Refuse = (cause: string, advice?: string) => never

/**
 * Reads an ISO date or time (local unless it has an offset), or a duration, which counts back from now or forward
 * from it as `direction` says.
 */
export function parseMoment(text: string, flagName: string, direction: 'past' | 'future', now = new Date()): Date {
  const refuse: Refuse = (cause, advice = EXAMPLE) => {
    throw new InvalidOptionError(`${flagName}: ${quote(text)} ${cause}. ${advice}`)
  }
  const moment = read(text.trim().replace(/\s+/g, ' '), flagName, direction, now, refuse)
  const year = moment.getUTCFullYear()
  return year >= 1970 && year < 9999 ? moment : refuse('is not between the years 1970 and 9998')
}

function read(text: string, flagName: string, direction: 'past' | 'future', now: Date, refuse: Refuse): Date {
  if (text.toLowerCase() === 'now') return now
  const days = NAMED_DAYS.get(text.toLowerCase())
  if (days !== undefined) return new Date(now.getFullYear(), now.getMonth(), now.getDate() + days)
  const parts = MOMENT.exec(text)
  if (parts) return fromParts(parts, refuse)
  if (/^\d\d?[-/.]\d\d?[-/.]\d{2,4}\b/.test(text)) refuse('is ambiguous: the year must come first')
  if (/^[+-]?\d+([.,]\d+)?$/.test(text)) refuse('is a bare number')
  const length = text.replace(direction === 'past' ? / ago$/i : /^in |^\+| from now$/i, '')
  if (!/^(\d+(\.\d+)? ?[a-z]+[ ,]*)+$/i.test(length)) refuse('is not a time or a duration')
  return new Date(now.getTime() + (direction === 'past' ? -1 : 1) * parseDuration(length, flagName))
}

function fromParts(parts: RegExpExecArray, refuse: Refuse): Date {
  const [year = 0, month = 0, day = 0, hour = 0, minute = 0, second = 0] = parts.slice(1, 7).map((n) => Number(n ?? 0))
  const [fraction = '', utc, sign, offsetHours, offsetMinutes = '0'] = parts.slice(7)
  if (year < 1969) refuse('is not between the years 1970 and 9998')
  const clock = Date.UTC(year, month - 1, day, hour, minute, second, Number(fraction.padEnd(3, '0').slice(0, 3)))
  if (hour > 23 || minute > 59 || second > 59) refuse('is not a time of day')
  if (month > 12 || new Date(clock).getUTCMonth() !== month - 1) refuse('is not a day in the calendar')
  if (utc) return new Date(clock)
  if (!sign) return parts[4] === undefined ? new Date(year, month - 1, day) : fromLocalClock(clock, refuse)
  if (Number(offsetHours) > 14 || Number(offsetMinutes) > 59) refuse('has an offset that no time zone has')
  return new Date(clock - Number(`${sign}1`) * (Number(offsetHours) * 60 + Number(offsetMinutes)) * MINUTE)
}

/** Refuses a local time that a daylight saving change skips or repeats. `Date` would silently pick one. */
function fromLocalClock(clock: number, refuse: Refuse): Date {
  const offsetAt = (time: number): number => new Date(time).getTimezoneOffset() * MINUTE
  const offsets = new Set([offsetAt(clock - DAY), offsetAt(clock + DAY)])
  const [offset, other] = [...offsets].filter((candidate) => offsetAt(clock + candidate) === candidate)
  const advice = 'Add an offset, such as +01:00 or Z.'
  if (offset === undefined) refuse('is skipped in this time zone when the clocks go forward', advice)
  if (other !== undefined) refuse('comes twice in this time zone when the clocks go back', advice)
  return new Date(clock + offset)
}
