import type {TaskStatus} from './status.js'

/**
 * Why a task needs attention.
 * - `waiting`: the task has been claimable, or due, for longer than `initializedTimeout`.
 * - `overrunning`: the task has been running for longer than `runningTimeout`.
 * - `orphaned`: the task's worker is dead, and no other worker has rescued the task yet.
 */
export type AbnormalReason = 'waiting' | 'overrunning' | 'orphaned'

/** One row of the task table, as lists show it. */
export interface TaskRecord {
  /** A 64-bit integer, as text. */
  id: string
  /** The task key, which selects the handler. */
  key: string
  /** The current status. */
  status: TaskStatus
  /** The decoded argument. It is null if there is none, and the stored text if that text is not JSON. */
  argument: unknown
  /** The argument exactly as stored. */
  argumentText: string | null
  /** Tasks with a higher priority run first. */
  priority: number
  /** How many times the task was started. A rerun does not reset this number. */
  attempts: number
  /** How many retries were used since the task was enqueued or last rerun. */
  retries: number
  /** The message of the last error, or null if none is stored. */
  lastError: string | null
  /** The error group of `lastError`. See `listErrors`. */
  errorGroup: string | null
  /** Why the task is abnormal, or null if it is not. */
  abnormal: AbnormalReason | null
  /** The unique key that the task was enqueued with, or null. */
  uniqueKey: string | null
  /** The order key that the task was enqueued with, or null. */
  orderKey: string | null
  /** The worker that is running the task, or null if the task is not running. */
  workerId: string | null
  /** True if the task was cancelled while running, and its worker has not ended the attempt yet. */
  cancelling: boolean
  /** When the task is due or was last due. It is null if the task was never scheduled. */
  runAt: Date | null
  /** When the latest attempt started, or null if there was none. */
  startedAt: Date | null
  /** When the task was enqueued. */
  createdAt: Date
  /** When the status last changed. */
  updatedAt: Date
}

/** Everything that is stored about one task. */
export interface StoredTask extends TaskRecord {
  /** The text that the context marshaler returned, or null. */
  context: string | null
  /** The handler's return value, or null if it returned nothing. */
  result: unknown
  /** The result exactly as stored. */
  resultText: string | null
  /** Unsuccessful attempts and operators' changes, oldest first. */
  history: HistoryEntry[]
}

/** A task as `getTask` returns it. */
export interface TaskDetail extends StoredTask {
  /** Why a `scheduled` or `initialized` task has not started. It is null in every other status. */
  waiting: Waiting | null
}

/** One event in a task's history. */
export interface HistoryEntry {
  /** When the event happened. */
  at: Date
  /**
   * `failed`, `crashed` and `released` end an attempt. `rerun` and `cancelled` are changes by an operator.
   * If a running task is cancelled, a `cancelled` entry with an `attempt` ends that attempt.
   */
  event: 'failed' | 'crashed' | 'released' | 'rerun' | 'cancelled'
  /** The number of the attempt that ended. */
  attempt?: number
  /** How long the attempt ran, in milliseconds. */
  duration?: number
  /** The worker that ran the attempt. */
  workerId?: string
  /** The operator: the `actor` option, or else `user@host`. */
  actor?: string
  /** The error's message, or a description of the event. */
  message?: string
  /** The error's stack trace. */
  stack?: string
}

/** Why a task has not started. */
export interface Waiting {
  /**
   * - `paused`: the task's key is paused, or all keys are.
   * - `behind`: another task with the same order key must finish first.
   * - `not-due`: the task is scheduled for later.
   * - `expired`: the task is `initTimeoutSensitive` and has waited too long.
   * - `no-worker`: no live worker has a handler for the key.
   * - `limited`: the key has a concurrency or rate limit.
   * - `suspect`: workers crashed while running the task, so it waits to run in isolation.
   * - `queued`: the task waits for a free slot.
   */
  reason: 'paused' | 'behind' | 'not-due' | 'expired' | 'no-worker' | 'limited' | 'suspect' | 'queued'
  /** The reason as a sentence. */
  message: string
  /** For `behind`: the task that must finish first. */
  behind?: {id: string; status: TaskStatus}
  /** For `not-due`: when the task is due. */
  until?: Date
}
