import type {SqlContext} from '../database/dialect.js'
import type {DbOperation} from '../database/operation.js'
import {type KeyControls, readKeyControls} from './key-controls.js'
import {readWorkerTimeouts, type WorkerTimeouts} from './worker-timeouts.js'
import {readWorkers, type WorkerRow} from './workers.js'

/** The pauses, limits and workers that decide whether a task has a reason to wait. */
export interface QueueState {
  controls: KeyControls
  workers: WorkerRow[]
  /** By worker id. A worker of release 0.1.0 has no entry. */
  timeouts: ReadonlyMap<string, WorkerTimeouts>
}

export function* readQueueState(db: SqlContext): DbOperation<QueueState> {
  return {
    controls: yield* readKeyControls(db),
    workers: yield* readWorkers(db),
    timeouts: yield* readWorkerTimeouts(db),
  }
}

/** Returns how many live workers have the key's handler. */
export function countWorkersFor(workers: readonly WorkerRow[], key: string): number {
  return workersFor(workers, key).length
}

/** Returns the live workers that have the key's handler. */
export function workersFor(workers: readonly WorkerRow[], key: string): WorkerRow[] {
  return workers.filter(({alive, keys}) => alive && keys.includes(key))
}
