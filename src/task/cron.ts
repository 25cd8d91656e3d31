import {Cron} from 'croner'
import {checkText, checkTimeZone} from './checks.js'
import {InvalidOptionError} from './errors.js'
import {quote} from './text.js'
import {nextClockChange, offsetAt} from './time-zone.js'

export interface CronRule {
  /** Five fields, six with seconds in front, or a name such as `@daily`. */
  expression: string
  timeZone: string
}

export function checkCron(expression: unknown, timeZone: unknown = 'UTC'): CronRule {
  const rule = {expression: checkText(expression, 'cron', 255).trim(), timeZone: checkTimeZone(timeZone)}
  const invalid = (cause: string): InvalidOptionError =>
    new InvalidOptionError(`The cron expression ${quote(expression)} ${cause}. Write it like "30 2 * * *" or @hourly.`)
  // Croner would read text with a colon as a date, and fire only once.
  if (rule.expression.includes(':')) throw invalid('is not valid')
  let first: number | null
  try {
    first = nextTick(rule, Date.now())
  } catch (error) {
    throw invalid(`is not valid (${(error as Error).message.replace(/^CronPattern: |\.$/g, '')})`)
  }
  if (first === null) throw invalid('never comes due')
  return rule
}

/** Returns whether the second, minute and hour are named outright, with no `*` or step. */
export function isFixedTime(expression: string): boolean {
  const fields = expression.trim().split(/\s+/)
  if (fields.length === 1) return fields[0]?.toLowerCase() !== '@hourly'
  return !/[*?/]/.test(fields.slice(0, fields.length > 5 ? 3 : 2).join(' '))
}

const DAY = 86_400_000

/**
 * Returns the first tick after `after`, or null if there is none. Both are in milliseconds since the epoch.
 *
 * A fixed time that the clock skips ticks at the change, and one that it repeats ticks the first time only. Any other
 * rule ticks whenever the clock shows a match. Croner only matches local times, because its own handling of zones
 * loses the tick if a skipped hour ends at midnight.
 */
export function nextTick({expression, timeZone}: CronRule, after: number): number | null {
  const cron = new Cron(expression, {utcOffset: 0})
  const isFixed = isFixedTime(expression)
  let offset = offsetAt(timeZone, after)
  for (let from = after, probeFrom = after; ; ) {
    const local = cron.nextRun(new Date(from + offset))?.getTime()
    if (local === undefined) return null
    const tick = local - offset
    const change = nextClockChange(timeZone, probeFrom, tick)
    if (change === undefined) {
      const setBackBy = offsetAt(timeZone, tick - DAY) - offset
      const isRepeat = setBackBy > 0 && offsetAt(timeZone, tick - setBackBy) !== offset
      if (!isFixed || !isRepeat) return tick
      from = probeFrom = tick
    } else {
      offset = offsetAt(timeZone, change)
      if (isFixed && local < change + offset) return change
      from = change - 1
      probeFrom = change
    }
  }
}
