import type {TaskManager} from '../../manager.js'

/** The events that end an attempt. */
export const OUTCOMES = ['succeeded', 'failed', 'retrying', 'snoozed', 'cancelled', 'released', 'stale'] as const

const COUNTED = [...OUTCOMES, 'rescued'] as const

export type Counts = Record<(typeof COUNTED)[number], number>

export function zeroCounts(): Counts {
  return Object.fromEntries(COUNTED.map((event) => [event, 0])) as Counts
}

/** Counts this worker's outcomes. The returned object is updated as tasks end. */
export function countOutcomes(manager: TaskManager): Counts {
  const counts = zeroCounts()
  for (const event of COUNTED) manager.on(event, () => counts[event]++)
  return counts
}

/** Returns text such as `3 succeeded, 0 failed, 2 retried`. Only the first two counts are shown if they are zero. */
export function describeCounts(counts: Counts): string {
  return COUNTED.filter((name) => counts[name] > 0 || name === 'succeeded' || name === 'failed')
    .map((name) => `${counts[name]} ${name === 'retrying' ? 'retried' : name}`)
    .join(', ')
}
