// What the features do when tasks are enqueued.
import type {SqlContext} from '../database/dialect.js'
import {atomically, type DbOperation} from '../database/operation.js'
import {type Inserted, insertTasks, type NewTask} from '../store/insertion.js'
import {markFollowers} from './order/joining.js'
import {insertUnique} from './unique/unique.js'
import type {KeyWait} from './unique/waiting.js'

export {type KeyWait, KeyWaiters} from './unique/waiting.js'

/** Inserts all tasks or none, and returns one entry for each, in the same order. */
export function* enqueueTasks(
  db: SqlContext,
  tasks: readonly NewTask[],
  wait: KeyWait = {inCallersTransaction: false},
): DbOperation<Inserted[]> {
  if (!tasks.some(mayWaitToInsert)) return yield* insertTogether(db, tasks)
  if (tasks.length > 1) yield* atomically()
  const inserted: Inserted[] = []
  let start = 0
  for (const [place, task] of tasks.entries()) {
    if (task.uniqueKey === null) continue
    for (const entry of yield* insertTogether(db, tasks.slice(start, place))) inserted.push(entry)
    inserted.push(yield* insertUnique(db, task, wait, tasks.length))
    start = place + 1
  }
  return inserted.concat(yield* insertTogether(db, tasks.slice(start)))
}

function* insertTogether(db: SqlContext, tasks: readonly NewTask[]): DbOperation<Inserted[]> {
  return (yield* insertTasks(db, markFollowers(tasks))).map((id) => ({id, created: true}))
}

/** Returns whether the task's insert may have to wait for another transaction. It must then hold up nothing else. */
export function mayWaitToInsert(task: NewTask): boolean {
  return task.uniqueKey !== null
}

/** Returns whether only a background job can make the task claimable. If so, it cannot start at its commit. */
export function needsBackgroundJob(task: NewTask): boolean {
  return task.orderKey !== null
}
