import {hostname, userInfo} from 'node:os'
import type {SqlContext} from '../database/dialect.js'
import {classify} from '../database/faults.js'
import {compareIds} from '../database/fragments.js'
import {atomically, type DbOperation} from '../database/operation.js'
import {type RefusedRow, serverMessageOf, skippingRefused} from '../database/refusals.js'
import type {OperationContext} from '../runtime/runtime.js'
import {type Candidate, type Refusal, readCandidates} from '../store/changes.js'
import type {Selection} from '../store/selection.js'
import {checkText} from '../task/checks.js'
import {nextTurn} from '../task/host.js'
import type {CancelOptions} from '../task/operation-options.js'
import type {ChangeReport, TaskChange} from '../task/reports.js'
import {changeRows} from './row-locks.js'
import {BATCH_SIZE, scanCursors} from './scan.js'

/** One kind of change that an operator makes to tasks. */
export interface Change {
  /** Where tasks that were not named by id are looked for. */
  eligible: Selection[]
  /** Take the batches from the highest ids down. */
  backwards?: boolean
  refuse: Refusal
  /** Returns more reasons to refuse, for one batch. They are asked only about tasks that `refuse` has let through. */
  readRefusals?(db: SqlContext, candidates: Candidate[]): DbOperation<Refusal>
  /** Changes the candidates. `position` counts the tasks that earlier batches changed, out of at most `total`. */
  write(db: SqlContext, candidates: Candidate[], position: number, total: number): DbOperation<unknown>
}

const MAX_COLLISIONS = 5

export function actorOf({actor}: CancelOptions): string {
  if (actor !== undefined) return checkText(actor, 'actor', 255)
  try {
    return `${userInfo().username}@${hostname()}`
  } catch {
    return `unknown@${hostname()}`
  }
}

/** Works in batches of ascending ids, each committed by itself. */
export async function applyChange(
  context: OperationContext,
  selection: Selection,
  change: Change,
  options: CancelOptions,
): Promise<ChangeReport> {
  const {dryRun = false, signal, onProgress} = options
  const ids = await collectIds(context, selection, change, signal)
  const report: ChangeReport = {changed: 0, refused: [], interrupted: signal?.aborted ?? false}
  for (let start = 0; start < ids.length && !report.interrupted; start += BATCH_SIZE) {
    const from = change.backwards ? ids.length - start - BATCH_SIZE : start
    const batch = Array.from(ids.subarray(Math.max(0, from), from + BATCH_SIZE), String)
    const changes: TaskChange[] = []
    // The statuses that the last try has found, for reporting a task that the database then refused.
    const statuses = new Map<string, TaskChange['status']>()
    const apply = async (part: readonly string[]): Promise<void> => {
      const ascending = [...part].sort(compareIds)
      const decisions = await retryOnDuplicate(() =>
        context.run(function* (db): DbOperation<TaskChange[]> {
          if (!dryRun) yield* atomically()
          const candidates = yield* readCandidates(db, selection, ascending, !dryRun)
          const more = change.readRefusals && (yield* change.readRefusals(db, [...candidates.values()]))
          const refusal: Refusal = (candidate) => change.refuse(candidate) ?? more?.(candidate)
          const decided = ascending.map((id) => decide(id, candidates.get(id), refusal))
          for (const {id, status} of decided) statuses.set(id, status)
          const accepted = decided.filter(({changed}) => changed).map(({id}) => candidates.get(id) as Candidate)
          if (!dryRun && accepted.length > 0) yield* change.write(db, accepted, report.changed, ids.length)
          return decided
        }),
      )
      changes.push(...decisions)
      report.changed += decisions.filter(({changed}) => changed).length
    }
    const applyAll = (): Promise<RefusedRow[]> => skippingRefused(change.backwards ? batch.reverse() : batch, apply)
    for (const row of await (dryRun ? applyAll() : changeRows(context, batch, applyAll)))
      changes.push(toRefusedChange(row, statuses.get(row.id) ?? null))
    changes.sort((left, right) => compareIds(left.id, right.id))
    report.refused.push(...changes.filter(({changed}) => !changed))
    const hadRunning = changes.some(({changed, status}) => changed && status === 'running')
    if (!dryRun) context.wake({scan: true, dueWork: true, runningRows: hadRunning})
    await onProgress?.(changes)
    await nextTurn()
    report.interrupted = start + BATCH_SIZE < ids.length && signal?.aborted === true
  }
  report.refused.sort((left, right) => compareIds(left.id, right.id))
  return report
}

/** Returns the ids in ascending order. Each takes eight bytes, so a million fit in memory easily. */
async function collectIds(
  {run}: OperationContext,
  selection: Selection,
  {eligible}: Change,
  signal?: AbortSignal,
): Promise<BigInt64Array> {
  if (selection.ids) return BigInt64Array.from([...selection.ids].sort(compareIds), BigInt)
  const parts: BigInt64Array[] = []
  for (const part of eligible) {
    for await (const cursors of scanCursors(run, part, 10 * BATCH_SIZE)) {
      if (signal?.aborted) break
      parts.push(BigInt64Array.from(cursors, ({id}) => BigInt(id)))
    }
  }
  const ids = new BigInt64Array(parts.reduce((sum, part) => sum + part.length, 0))
  let filled = 0
  for (const part of parts) {
    ids.set(part, filled)
    filled += part.length
  }
  return ids.sort().filter((id, place) => id !== ids[place - 1])
}

export function toRefusedChange({id, error}: RefusedRow, status: TaskChange['status']): TaskChange {
  return {id, changed: false, status, reason: `the database refused: ${serverMessageOf(error)}`}
}

function decide(id: string, candidate: Candidate | undefined, refusal: Refusal): TaskChange {
  if (!candidate) return {id, changed: false, status: null, reason: 'there is no such task'}
  const reason = candidate.matches ? refusal(candidate) : 'it does not match the filter'
  return reason === undefined
    ? {id, changed: true, status: candidate.status}
    : {id, changed: false, status: candidate.status, reason}
}

/** Someone may take a unique key or an id between the check and the write. The next check then sees it. */
export async function retryOnDuplicate<T>(attempt: () => Promise<T>): Promise<T> {
  for (let collisions = 1; ; collisions++) {
    try {
      return await attempt()
    } catch (error) {
      if (classify(error) !== 'duplicate' || collisions > MAX_COLLISIONS) throw error
    }
  }
}
