import type {RateLimit} from '../../task/limits.js'

/** Recent starts, oldest first, as [time, count]. A log is exact, while a token bucket would allow an extra burst. */
export type StartLog = ReadonlyArray<readonly [time: number, count: number]>

/** Returns how many more tasks may start now. If none may, `wait` is the milliseconds until the next may. */
export function rateAllowance(log: StartLog, rate: RateLimit<number>, now: number): {allowed: number; wait: number} {
  const recent = log.filter(([time]) => time + rate.interval >= now)
  const allowed = Math.max(0, rate.limit - recent.reduce((sum, [, count]) => sum + count, 0))
  return {allowed, wait: allowed > 0 ? 0 : (recent[0]?.[0] ?? now) + rate.interval + 1 - now}
}

/** Starts within the same hundredth of the interval share an entry under the later time, which bounds the log. */
export function logStarts(log: StartLog, rate: RateLimit<number>, now: number, count: number): StartLog {
  const recent = log.filter(([time]) => time + rate.interval >= now)
  const slice = (time: number): number => Math.floor((time * 100) / rate.interval)
  const last = recent.at(-1)
  if (!last || slice(last[0]) !== slice(now)) return [...recent, [now, count]]
  return [...recent.slice(0, -1), [Math.max(now, last[0]), last[1] + count]]
}

/**
 * If the clock has been set back, the starts lie in the future and would block the key until then. Returns the log
 * moved back so that it ends now, or undefined if it needs no change. Clocks in a cluster may differ a little.
 */
export function afterClockChange(log: StartLog, interval: number, now: number): StartLog | undefined {
  const ahead = Math.max(...log.map(([time]) => time)) - now
  return ahead > Math.max(interval, 1000) ? log.map(([time, count]) => [time - ahead, count]) : undefined
}
