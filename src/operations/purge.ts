import {and, readNow} from '../database/fragments.js'
import {beforePurge, PURGEABLE} from '../features/at-outcome.js'
import type {OperationContext} from '../runtime/runtime.js'
import {deleteMatches} from '../store/changes.js'
import {countMatches} from '../store/lists.js'
import {readStoredTasks} from '../store/records.js'
import {notRestoredWithin} from '../store/restoration.js'
import type {Selection} from '../store/selection.js'
import {checkType} from '../task/checks.js'
import {parseDuration} from '../task/duration.js'
import {InvalidOptionError} from '../task/errors.js'
import {refuseLostFilter, type TaskFilter} from '../task/filter.js'
import type {PurgeOptions} from '../task/operation-options.js'
import type {PurgeReport} from '../task/reports.js'
import {FINISHED_STATUSES} from '../task/status.js'
import {scanCursors, sourcesOf} from './scan.js'
import {checkBatchOptions, toSelection} from './selecting.js'

/** Deletes old finished tasks in batches, each committed by itself. */
export async function purge(
  context: OperationContext,
  filter: TaskFilter,
  options: PurgeOptions,
): Promise<PurgeReport> {
  checkBatchOptions(options, ['olderThan', 'archive'], 'purge')
  checkType(options.archive, 'archive', 'function')
  refuseLostFilter(filter, 'purge')
  const {run} = context
  const {dryRun, archive, signal, onProgress} = options
  const selection = await selectOld(context, filter, options)
  let purged = 0
  if (dryRun) {
    for (const source of sourcesOf(selection))
      purged += await run(countMatches, {...selection, where: PURGEABLE.soon}, source)
    return {purged, interrupted: false}
  }
  await beforePurge(context, signal)
  for await (const cursors of scanCursors(run, selection)) {
    if (signal?.aborted) return {purged, interrupted: true}
    let ids = cursors.map(({id}) => id)
    if (archive) {
      const tasks = await run(readStoredTasks, selection, ids)
      await archive(tasks)
      ids = tasks.map(({id}) => id)
    }
    purged += await run(deleteMatches, selection, ids)
    await onProgress?.(purged)
  }
  return {purged, interrupted: false}
}

async function selectOld(
  context: OperationContext,
  filter: TaskFilter,
  {olderThan = '7d'}: PurgeOptions,
): Promise<Selection> {
  const age = parseDuration(olderThan, 'olderThan')
  const selection = await toSelection(context, filter, 'succeeded')
  const unfinished = selection.statuses?.find((status) => !FINISHED_STATUSES.includes(status))
  if (unfinished) {
    throw new InvalidOptionError(
      `purge deletes only finished tasks (${FINISHED_STATUSES.join(', ')}). Cancel ${unfinished} ones first.`,
    )
  }
  // The cutoff is fixed now, so that the purge ends, and keeps a task that finishes again meanwhile.
  const cutoff = Math.max(0, (await context.run(readNow)) - age + 1)
  // The clean-up would otherwise delete an old task as soon as it is restored.
  const where = and(PURGEABLE.now, context.isUpkeep && notRestoredWithin(context, age))
  return {...selection, until: new Date(Math.min(cutoff, selection.until?.getTime() ?? cutoff)), where}
}
