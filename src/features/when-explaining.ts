// What the features add to `inspect task`, `inspect abnormal`, `status` and `doctor`.

import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {withKeys} from '../database/fragments.js'
import type {DbOperation} from '../database/operation.js'
import type {OperationContext} from '../runtime/runtime.js'
import type {NewTask} from '../store/insertion.js'
import {readKeyControls, writeKeyControl} from '../store/key-controls.js'
import type {QueueState} from '../store/queue-state.js'
import type {VaryingTimeout} from '../store/selection.js'
import {expectThat, type TrialProgress} from '../store/trial.js'
import {commandFor, warning} from '../task/findings.js'
import {isLimited, type Limits} from '../task/limits.js'
import type {TaskRecord, Waiting} from '../task/record.js'
import type {Finding} from '../task/reports.js'
import {enqueueTasks} from './at-enqueue.js'
import {diagnoseSchedules} from './cron/diagnose.js'
import {explainLimits, isHeldByLimits, storedLimits} from './limits/limits.js'
import {diagnoseOrder, explainOrder, IS_BEHIND} from './order/explain.js'
import {diagnosePause, EVERY_KEY, explainPause, isEverythingPaused, isOrWasJustPaused, isPaused} from './pause/pause.js'

/** Returns why the task cannot start even if it is due and a worker is free, or undefined. */
export async function explainHold(
  context: OperationContext,
  state: QueueState,
  task: TaskRecord,
): Promise<Waiting | undefined> {
  return explainPause(state.controls, task.key) ?? explainOrder(context, task)
}

/** Returns why a task that is due and has a worker may start late, or undefined. */
export function explainSlowness(state: QueueState, task: TaskRecord): Waiting | undefined {
  return explainLimits(state.controls, task.key)
}

/** Matches the `initialized` tasks that cannot be claimed yet. It is never null. */
export const HELD_BACK: Sql = IS_BEHIND

/** Matches the tasks that may wait for longer than `initializedTimeout` without being abnormal. */
export function mayWaitLong({dialect}: OperationContext, state: QueueState, {usual, exceptions}: VaryingTimeout): Sql {
  const keys = [...state.controls]
    .filter(([key, control]) => isOrWasJustPaused(control, exceptions.get(key) ?? usual) || isHeldByLimits(state, key))
    .map(([key]) => key)
  return keys.includes(EVERY_KEY) ? sql`true` : sql`${HELD_BACK} or ${withKeys(dialect, keys)}`
}

/** Returns the features' part of the whole queue's status, and the keys to list even if they have no tasks. */
export function describeQueue({controls}: QueueState): {paused: boolean; keys: string[]} {
  const controlled = [...controls].filter(
    ([key, {paused, override}]) => key !== EVERY_KEY && (paused || isLimited(override)),
  )
  return {paused: isEverythingPaused(controls), keys: controlled.map(([key]) => key)}
}

/** Returns the features' part of one key's status. */
export function describeKey({controls}: QueueState, key: string): Limits & {paused: boolean} {
  return {paused: isPaused(controls, key), ...storedLimits(controls.get(key))}
}

/** Returns `doctor`'s finding if a feature is why the key has waiting tasks. `backlog` says how many there are. */
export function diagnoseBacklog({controls}: QueueState, key: string, backlog: string): Finding | undefined {
  return diagnosePause(controls, key, backlog)
}

/** Returns whether a feature keeps every task of the key from starting. `diagnoseBacklog` reports that. */
export function isHeld({controls}: QueueState, key: string): boolean {
  return isPaused(controls, key)
}

/** Returns `doctor`'s finding if a feature may be why the key's tasks do not start. `subject` describes them. */
export function diagnoseSlowness({controls}: QueueState, key: string, subject: string): Finding | undefined {
  const limits = explainLimits(controls, key)
  const remedy = `If that is not meant, override the limit. To see it, run: ${commandFor('limit', key)}`
  return limits && warning('progress', `${subject}. ${limits.message}`, remedy)
}

/** The features' part of `doctor`'s trial. The caller rolls it back. */
export function* tryFeatures(db: SqlContext, task: NewTask, progress: TrialProgress): DbOperation<void> {
  progress.step = 'enqueue a task with a delay, a unique key and an order key'
  const keyed = {...task, due: {after: 60_000}, uniqueKey: task.key, orderKey: task.key}
  const [first, second] = yield* enqueueTasks(db, [keyed, keyed])
  expectThat(first?.created === true && second?.id === first.id, 'the unique key did not keep a second task out')
  progress.step = "store a key's pause or limits"
  yield* writeKeyControl(db, task.key, {paused: sql`1`})
  expectThat(isPaused(yield* readKeyControls(db), task.key), 'the pause was not stored')
}

/** Returns `doctor`'s findings about rows that hold up other tasks. */
export async function diagnoseRows(context: OperationContext): Promise<Array<Finding | false>> {
  return [await diagnoseOrder(context)]
}

/** Returns `doctor`'s findings about the features' background work. */
export async function diagnoseJobs(context: OperationContext): Promise<Finding[]> {
  return (await diagnoseSchedules(context)).filter((finding) => finding !== false)
}
