/** A hint to workers that something is worth a look before their next scan. Losing one only costs time. */
export interface WakeUp {
  /** These keys have a new claimable task of this priority. */
  ready?: ReadonlyArray<readonly [key: string, priority: number]>
  /** Some tasks have become claimable. */
  scan?: boolean
  /** Due times, order keys, schedules, pauses or limits have changed. */
  dueWork?: boolean
  /** Running tasks were cancelled or rerun. */
  runningRows?: boolean
}

export function mergeWakeUps(wakeUps: readonly WakeUp[]): WakeUp {
  const ready = new Map<string, number>()
  for (const [key, priority] of wakeUps.flatMap((wakeUp) => wakeUp.ready ?? [])) {
    ready.set(key, Math.max(priority, ready.get(key) ?? priority))
  }
  const any = (flag: 'scan' | 'dueWork' | 'runningRows'): true | undefined =>
    wakeUps.some((wakeUp) => wakeUp[flag]) || undefined
  return {ready: [...ready], scan: any('scan'), dueWork: any('dueWork'), runningRows: any('runningRows')}
}
