import {sql} from 'kysely'
import type {OperationContext} from '../../runtime/runtime.js'
import {type KeyControl, type KeyControls, readKeyControls, writeKeyControl} from '../../store/key-controls.js'
import {checkKey} from '../../task/checks.js'
import {commandFor, warning} from '../../task/findings.js'
import type {Waiting} from '../../task/record.js'
import type {Finding} from '../../task/reports.js'
import {quote} from '../../task/text.js'

/*
 * Pauses. No worker starts a task of a paused key, and tasks that are running finish.
 *
 * A pause is a flag on the key's row in the keys table. The row with the empty key pauses everything, apart from each
 * key's own flag. Workers learn of a change by a wake-up or at their next scan, so a task may still start just after
 * `pause` returns in another process.
 */

/** The row that pauses everything. No task key is empty. */
export const EVERY_KEY = ''

export function isEverythingPaused(controls: KeyControls): boolean {
  return controls.get(EVERY_KEY)?.paused === true
}

export function isPaused(controls: KeyControls, key: string): boolean {
  return controls.get(key)?.paused === true || isEverythingPaused(controls)
}

/** If `key` is undefined, it pauses or resumes everything. Returns whether that changed anything. */
export async function setPaused(context: OperationContext, key: string | undefined, paused: boolean): Promise<boolean> {
  const target = key === undefined ? EVERY_KEY : checkKey(key)
  if (((await context.run(readKeyControls)).get(target)?.paused ?? false) === paused) return false
  await context.run(
    writeKeyControl,
    target,
    paused ? {paused: sql`1`} : {paused: sql`0`, resumed_at: context.dialect.now},
  )
  context.wake({dueWork: true})
  return true
}

/**
 * Returns whether the key is paused, or was resumed less than `grace` ago. Its backlog is then not abnormal. A resume
 * far in the future, from before the clock was set back, does not count.
 */
export function isOrWasJustPaused({paused, resumedAgo}: KeyControl, grace: number): boolean {
  return paused || (resumedAgo !== null && Math.abs(resumedAgo) < grace)
}

export function explainPause(controls: KeyControls, key: string): Waiting | undefined {
  if (!isPaused(controls, key)) return undefined
  const message = isEverythingPaused(controls) ? 'Everything is paused.' : `The key ${quote(key)} is paused.`
  return {reason: 'paused', message}
}

/** `backlog` says how many tasks of the key are waiting. */
export function diagnosePause(controls: KeyControls, key: string, backlog: string): Finding | undefined {
  if (!isPaused(controls, key)) return undefined
  const command = isEverythingPaused(controls) ? 'task-cli resume --all' : commandFor('resume', key)
  return warning('workers', `${backlog}, and is paused.`, `When ready, run: ${command}`)
}
