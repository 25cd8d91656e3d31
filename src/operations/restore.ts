import type {SqlContext} from '../database/dialect.js'
import {compareIds, inChunks} from '../database/fragments.js'
import {atomically, type DbOperation} from '../database/operation.js'
import {restoredState, restoreLeavesBackgroundWork} from '../features/at-outcome.js'
import type {OperationContext} from '../runtime/runtime.js'
import {type ExistingTask, insertRestored, readExistingTasks} from '../store/restoration.js'
import {type ArchivedTask, checkArchivedTask, identityOf} from '../task/archived.js'
import {checkOptionNames, checkType} from '../task/checks.js'
import {InvalidArgumentError} from '../task/errors.js'
import type {RestoreOptions} from '../task/operation-options.js'
import type {StoredTask} from '../task/record.js'
import type {RestoreReport} from '../task/reports.js'
import {messageOf, quote} from '../task/text.js'
import {retryOnDuplicate} from './change.js'
import {BATCH_SIZE} from './scan.js'

/** Checks every task, and then writes them in one transaction. It never changes a task that is in the table. */
export async function restore(
  {dialect, run, wake}: OperationContext,
  given: readonly StoredTask[],
  options: RestoreOptions,
): Promise<RestoreReport> {
  checkOptionNames(options, ['dryRun'], 'restore')
  checkType(options.dryRun, 'dryRun', 'boolean')
  const tasks = checkTasks(given)
  const highest = tasks.at(-1)
  // This commits by itself, so that the lock that it may take is short.
  if (highest && dialect.reserveIds && !options.dryRun) await run(dialect.reserveIds, highest.id)
  const report = await retryOnDuplicate(() => run(restoreMissing, tasks, options))
  if (!options.dryRun && tasks.some(restoreLeavesBackgroundWork)) wake({dueWork: true})
  return report
}

/** Returns the tasks by ascending id. If a task was archived twice, its later state is kept. */
function checkTasks(given: readonly StoredTask[]): ArchivedTask[] {
  if (!Array.isArray(given)) throw new InvalidArgumentError(`restore takes an array of tasks, not ${quote(given)}.`)
  const latest = new Map<string, ArchivedTask>()
  for (const [place, one] of given.entries()) {
    try {
      const task = checkArchivedTask(one)
      const earlier = latest.get(identityOf(task))
      if (!earlier || earlier.updatedAt <= task.updatedAt) latest.set(identityOf(task), task)
    } catch (cause) {
      throw new InvalidArgumentError(`The task at index ${place}: ${messageOf(cause)}`, {cause})
    }
  }
  return [...latest.values()].sort((left, right) => compareIds(left.id, right.id))
}

function* restoreMissing(
  db: SqlContext,
  tasks: readonly ArchivedTask[],
  {dryRun}: RestoreOptions,
): DbOperation<RestoreReport> {
  const report: RestoreReport = {restored: 0, present: 0, refused: []}
  if (!dryRun) yield* atomically()
  for (const batch of inChunks(tasks, BATCH_SIZE)) {
    const existingById = yield* readExistingTasks(
      db,
      batch.map(({id}) => id),
    )
    const missing: ArchivedTask[] = []
    for (const task of batch) {
      const {id, key, status, createdAt} = task
      const own = {key, status, createdStamp: createdAt.getTime() + db.clock.offsetAt(createdAt.getTime())}
      const existing = existingById.get(id)
      if (!existing) {
        missing.push(task)
        existingById.set(id, own)
      } else if (isSameTask(existing, own)) report.present++
      else {
        const reason = `a different task, of the key ${quote(existing.key)}, has that id`
        report.refused.push({id, changed: false, status: existing.status, reason})
      }
    }
    report.restored += missing.length
    const rows = missing.map((task) => ({...task, ...restoredState(task)}))
    if (!dryRun && rows.length > 0) yield* insertRestored(db, rows)
  }
  return report
}

/** A table adopted from GTA rounds its times to whole seconds. */
function isSameTask(stored: ExistingTask, archived: ExistingTask): boolean {
  const precision = stored.createdStamp % 1000 === 0 ? 1000 : 1
  return stored.key === archived.key && Math.abs(stored.createdStamp - archived.createdStamp) < precision
}
