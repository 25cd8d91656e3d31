const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const

/** Returns a short, rounded duration: `350ms`, `45s`, `3h12m`, `12d`. */
export function formatSpan(milliseconds: number): string {
  const index = UNITS.findIndex(([, size]) => milliseconds >= size)
  const [large, small] = [UNITS[index], UNITS[index + 1]]
  if (!large) return `${Math.max(0, Math.round(milliseconds))}ms`
  const whole = Math.floor(milliseconds / large[1])
  const rest = small && whole < 10 ? Math.floor((milliseconds % large[1]) / small[1]) : 0
  return `${whole}${large[0]}${rest > 0 ? `${rest}${small?.[0]}` : ''}`
}

/** Returns `3h12m ago` or `in 45s`. */
export function formatRelative(moment: Date): string {
  const past = Date.now() - moment.getTime()
  if (Math.abs(past) < 1000) return 'just now'
  return past > 0 ? `${formatSpan(past)} ago` : `in ${formatSpan(-past)}`
}

/** Returns the local time with its offset, in a form that `--since` reads back: `2025-03-31 14:30:05+02:00`. */
export function formatTime(moment: Date): string {
  const offset = -moment.getTimezoneOffset() * 60_000
  const clock = new Date(moment.getTime() + offset).toISOString().slice(0, 19).replace('T', ' ')
  if (offset === 0) return `${clock}Z`
  return `${clock}${offset < 0 ? '-' : '+'}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}`
}

/** Returns a relative time on a terminal. Piped output may be read much later, so it gets the absolute time. */
export function formatWhen(moment: Date | null): string {
  if (moment === null) return ''
  return process.stdout.isTTY ? formatRelative(moment) : moment.toISOString()
}
