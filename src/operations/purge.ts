import {classify} from '../database/faults.js'
import {and, idsOf, readNow} from '../database/fragments.js'
import {type RefusedRow, skippingRefused} from '../database/refusals.js'
import {beforePurge, PURGEABLE} from '../features/at-outcome.js'
import type {OperationContext} from '../runtime/runtime.js'
import {deleteMatches} from '../store/changes.js'
import {countMatches} from '../store/lists.js'
import {notePurgedUnsuccessful} from '../store/purged-ids.js'
import {readStatuses, readStoredTasks} from '../store/records.js'
import {notRestoredWithin} from '../store/restoration.js'
import type {Selection} from '../store/selection.js'
import {checkType} from '../task/checks.js'
import {parseDuration} from '../task/duration.js'
import {InvalidOptionError} from '../task/errors.js'
import {refuseUndefinedFilter, type TaskFilter} from '../task/filter.js'
import type {PurgeOptions} from '../task/operation-options.js'
import type {PurgeReport, TaskChange} from '../task/reports.js'
import {FINISHED_STATUSES} from '../task/status.js'
import {toRefusedChange} from './change.js'
import {changeRows} from './row-locks.js'
import {scanCursors, sourcesOf, splitBySize} from './scan.js'
import {checkBatchOptions, toSelection} from './selecting.js'

/** Deletes old finished tasks in batches, each committed by itself. A row that the database refuses to delete stays. */
export async function purge(
  context: OperationContext,
  filter: TaskFilter,
  options: PurgeOptions,
  onRefused?: (rows: readonly RefusedRow[]) => void,
): Promise<PurgeReport> {
  checkBatchOptions(options, ['olderThan', 'archive'], 'purge')
  checkType(options.archive, 'archive', 'function')
  refuseUndefinedFilter(filter, 'purge')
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
  const refused: TaskChange[] = []
  const report = (interrupted: boolean): PurgeReport => ({purged, interrupted, ...(refused.length > 0 && {refused})})
  for await (const batch of scanCursors(run, selection)) {
    for (const {cursors} of archive ? await splitBySize(run, batch, 'stored') : [{cursors: batch}]) {
      if (signal?.aborted) return report(true)
      let ids = idsOf(cursors)
      if (archive) {
        const tasks = await run(readStoredTasks, selection, ids)
        await archive(tasks)
        ids = tasks.map(({id}) => id)
      }
      if (selection.statuses?.some((status) => status !== 'succeeded')) await noteUnsuccessful(context, ids)
      const rows = await changeRows(context, ids, () =>
        skippingRefused(ids, async (part) => {
          purged += await run(deleteMatches, selection, part)
        }),
      )
      if (rows.length > 0) {
        const statuses = await run(readStatuses, ids)
        refused.push(...rows.map((row) => toRefusedChange(row, statuses.get(row.id) ?? null)))
        onRefused?.(rows)
      }
      await onProgress?.(purged)
    }
  }
  return report(false)
}

async function noteUnsuccessful({run}: OperationContext, ids: readonly string[]): Promise<void> {
  const statuses = await run(readStatuses, ids)
  const unsuccessful = [...statuses].filter(([, status]) => status !== 'succeeded').map(([id]) => id)
  if (unsuccessful.length === 0) return
  await run(notePurgedUnsuccessful, unsuccessful).catch((error: unknown) => {
    // A role that may delete tasks, but not write the settings table, can still purge.
    if (classify(error) !== 'other') throw error
  })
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
