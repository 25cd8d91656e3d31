import type {SqlContext} from '../database/dialect.js'
import type {DbOperation} from '../database/operation.js'
import {type KeyControls, readKeyControls} from './key-controls.js'
import {readWorkers, type WorkerRow} from './workers.js'

/** The pauses, limits and workers that decide whether a task has a reason to wait. */
export interface QueueState {
  controls: KeyControls
  workers: WorkerRow[]
}

export function* readQueueState(db: SqlContext): DbOperation<QueueState> {
  return {controls: yield* readKeyControls(db), workers: yield* readWorkers(db)}
}

/** Returns how many live workers have the key's handler. */
export function countWorkersFor(workers: readonly WorkerRow[], key: string): number {
  return workers.filter(({alive, keys}) => alive && keys.includes(key)).length
}
