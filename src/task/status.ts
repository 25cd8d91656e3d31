export const TASK_STATUSES = ['scheduled', 'initialized', 'running', 'succeeded', 'failed', 'cancelled'] as const

/**
 * - `scheduled`: waits until it is due, after a delay, a failed attempt or a snooze.
 * - `initialized`: is due, and waits for a worker. A pause, a limit or an order key can hold it back.
 * - `running`: a worker is running its handler.
 * - `succeeded`, `failed`, `cancelled`: finished. Only an operator's call changes these.
 */
export type TaskStatus = (typeof TASK_STATUSES)[number]

export const UNFINISHED_STATUSES: readonly TaskStatus[] = ['scheduled', 'initialized', 'running']
export const FINISHED_STATUSES: readonly TaskStatus[] = ['succeeded', 'failed', 'cancelled']
export const UNSUCCESSFUL_STATUSES: readonly TaskStatus[] = TASK_STATUSES.filter((status) => status !== 'succeeded')
