import type {TaskManager} from '../../manager.js'

/** The events that end an attempt. */
export const OUTCOMES = ['succeeded', 'failed', 'retrying', 'snoozed', 'cancelled', 'released', 'stale'] as const

const COUNTED = [...OUTCOMES, 'rescued'] as const

export type Counts = Record<(typeof COUNTED)[number], number>

/** What this worker has done. The returned object keeps counting. */
export function countOutcomes(manager: TaskManager): Counts {
  const counts = {} as Counts
  for (const event of COUNTED) {
    counts[event] = 0
    manager.on(event, () => counts[event]++)
  }
  return counts
}

/** `3 succeeded, 0 failed, 2 retried`: the rarer outcomes appear only where they happened. */
export function describeCounts(counts: Counts): string {
  return COUNTED.filter((name) => counts[name] > 0 || name === 'succeeded' || name === 'failed')
    .map((name) => `${counts[name]} ${name === 'retrying' ? 'retried' : name}`)
    .join(', ')
}
