const formats = new Map<string, Intl.DateTimeFormat>()

/** Returns how many milliseconds the zone's clock is ahead of UTC at that time. Throws if the zone is unknown. */
export function offsetAt(timeZone: string, time: number): number {
  if (timeZone === 'UTC') return 0
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat('en', {timeZone, timeZoneName: 'longOffset'})
  formats.set(timeZone, format)
  const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(format.format(time)) ?? []
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000
}

/** No zone changes its clock and changes it back within this time, so steps of this length miss no change. */
const PROBING_STEP = 6 * 86_400_000

/** Returns the first clock change after `from` and no later than `to`, or undefined if there is none. */
export function nextClockChange(timeZone: string, from: number, to: number): number | undefined {
  const offset = offsetAt(timeZone, from)
  for (let before = from; before < to; before += PROBING_STEP) {
    let after = Math.min(before + PROBING_STEP, to)
    if (offsetAt(timeZone, after) === offset) continue
    while (after - before > 1) {
      const middle = Math.floor((before + after) / 2)
      if (offsetAt(timeZone, middle) === offset) before = middle
      else after = middle
    }
    return after
  }
  return undefined
}
