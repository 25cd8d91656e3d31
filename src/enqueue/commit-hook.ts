import {needsBackgroundJob} from '../features/at-enqueue.js'
import type {Runtime} from '../runtime/runtime.js'
import type {WakeUp} from '../runtime/wake-up.js'
import type {ClaimedTask} from '../store/claim.js'
import type {Inserted, NewTask} from '../store/insertion.js'
import type {Worker} from '../worker/worker.js'

/** What has to happen, one way or the other, when the transaction of an insert ends. */
export interface TransactionHook {
  /** Notes the ids. A hook lives until its transaction ends, so it keeps no more than it needs. */
  inserted(tasks: readonly NewTask[], results: readonly Inserted[]): void
  committed(): unknown
  rolledBack(): unknown
}

/** Returns what tells workers of a task that has been committed. */
export function wakeUpFor(task: NewTask): WakeUp {
  const {key, priority, due} = task
  return due || needsBackgroundJob(task)
    ? {dueWork: true, scan: due !== null && 'at' in due}
    : {ready: [[key, priority]]}
}

/**
 * The commit hook. Tasks that this process can start at once get a slot and are inserted as running in its worker's
 * name, so that they need no claim. For the rest, workers are woken.
 */
export class CommitHook implements TransactionHook {
  /** The tasks to start, by id. */
  readonly hooked = new Map<string, ClaimedTask>()
  /** How many tasks are inserted as running. */
  marked = 0
  #reserved = 0
  #wakeUp: WakeUp | undefined

  /** Marks the tasks that get a slot. It never waits for one. `promised` slots are free, but meant for earlier tasks. */
  constructor(
    private readonly runtime: Runtime,
    readonly worker: Worker | undefined,
    tasks: readonly NewTask[],
    promised = 0,
  ) {
    const first = tasks[0]
    if (!worker || !first || first.due || needsBackgroundJob(first) || !worker.mayStartUnclaimed(first.key)) return
    this.#reserved = Math.min(tasks.length, Math.max(0, worker.spareSlots - promised))
    this.marked = this.#reserved
    worker.slots.reserve(this.#reserved)
    for (const task of tasks.slice(0, this.#reserved)) task.workerId = worker.id
  }

  inserted(tasks: readonly NewTask[], results: readonly Inserted[]): void {
    for (const [place, task] of tasks.entries()) {
      const {key, argument, context, extra, priority, workerId} = task
      const {id, created} = results[place] as Inserted
      if (!created) continue
      if (workerId === null) {
        this.#wakeUp ??= wakeUpFor(task)
        continue
      }
      this.hooked.set(id, {
        id,
        key,
        argument,
        context,
        extra,
        rank: 0 - priority,
        attempt: 1,
        retries: 0,
        crashes: 0,
        hasOrderKey: false,
      })
    }
  }

  /** Leaves the task to be claimed like any other. */
  drop(id: string): void {
    if (this.hooked.delete(id)) this.#wakeUp = {...this.#wakeUp, scan: true}
  }

  committed(): void {
    this.rolledBack()
    if (this.hooked.size > 0) this.worker?.startCommitted([...this.hooked.values()])
    if (this.#wakeUp) this.runtime.wake(this.#wakeUp)
  }

  rolledBack(): void {
    this.freeSlots()
    this.marked = 0
  }

  freeSlots(): void {
    if (this.#reserved > 0) this.worker?.slots.unreserve(this.#reserved)
    this.#reserved = 0
  }

  /** After `freeSlots`, takes a slot for one task again. Returns false if none is spare. */
  retakeSlot(): boolean {
    if (!this.worker?.spareSlots) return false
    this.worker.slots.reserve(1)
    this.#reserved++
    return true
  }
}
