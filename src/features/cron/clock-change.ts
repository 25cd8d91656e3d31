import {isFixedTime, nextTick} from '../../task/cron.js'
import type {ScheduleTimes} from './schedules.js'

/**
 * If the clock goes back by more than this, it had been wrong, and the ticks that were fired meanwhile may fire again.
 */
const LARGEST_ADJUSTMENT = 3 * 3_600_000

/** Returns the next tick if the stored one is too late because the clock was set back, and otherwise undefined. */
export function tickAfterSetBack(schedule: ScheduleTimes): number | undefined {
  const {now, nextRunAt, lastRunAt} = schedule
  if (nextRunAt === null || nextRunAt <= now) return undefined
  try {
    const tick = nextTick(schedule, now)
    if (tick === null || tick >= nextRunAt) return undefined
    const firedAt = lastRunAt?.getTime() ?? 0
    if (firedAt < tick || firedAt - now > LARGEST_ADJUSTMENT) return tick
    // This tick has fired already. Repeat it only if a rule with `*` or a step would otherwise miss several ticks.
    const missesSeveral = (nextTick(schedule, tick) ?? nextRunAt) < nextRunAt
    return missesSeveral && !isFixedTime(schedule.expression) ? tick : undefined
  } catch {
    // A rule that cannot be read is reported when it comes due, and by `doctor`.
    return undefined
  }
}
