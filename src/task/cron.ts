import {Cron} from 'croner'
import {checkText, checkTimeZone} from './checks.js'
import {InvalidOptionError} from './errors.js'
import {quote} from './text.js'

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

/** Returns the first tick after `after`, or null if there is none. Both are in milliseconds since the epoch. */
export function nextTick(rule: CronRule, after: number): number | null {
  // With Croner's default rule, `30 2,14 * * *` would lose a tick when daylight saving time starts, and gain a tick
  // when it ends.
  const cron = new Cron(rule.expression, {timezone: rule.timeZone, fixedTimeRule: 'no-wildcard'})
  return cron.nextRun(new Date(after))?.getTime() ?? null
}
