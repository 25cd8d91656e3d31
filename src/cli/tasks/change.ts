import {Flags} from '@oclif/core'
import type {TaskFilter} from '../../task/filter.js'
import type {CancelOptions} from '../../task/operation-options.js'
import type {ChangeReport, TaskChange} from '../../task/reports.js'
import {interruptibly} from '../interrupt.js'
import {printJson} from '../output/json.js'
import {Progress} from '../output/progress.js'
import {note, print} from '../output/streams.js'
import {style} from '../output/style.js'
import {formatCount, plural, safeText} from '../output/text.js'
import {confirm} from '../prompt.js'

export const safetyFlags = {
  'dry-run': Flags.boolean({summary: 'Say what would change, and change nothing.', default: false}),
  yes: Flags.boolean({char: 'y', summary: 'Do not ask first.'}),
}

export const changeFlags = {
  ...safetyFlags,
  actor: Flags.string({summary: 'Who to name in the history. Default: user@host.', helpValue: 'NAME'}),
}

interface ChangeFlags {
  'dry-run': boolean
  yes: boolean
  json: boolean
  actor: string | undefined
}

/** A rerun or a cancel. */
export interface Change {
  words: {verb: string; doing: string; did: string; done: string}
  filter: TaskFilter
  apply(options: CancelOptions): Promise<ChangeReport>
  /** Appended to the summary sentence, as in ` over 10m`. */
  summarySuffix?: string
  /** Returns a warning to print before asking for confirmation. */
  caution?(count: number): string | undefined
  /** Describes which tasks the command applies to. Printed if no task matches. */
  scope: string
}

export interface ChangeSummary extends ChangeReport {
  /** How many of the changed tasks were found in each status. */
  found: Map<string, number>
}

// More ids than this would push the refusals off the screen.
const MAX_LISTED = 20

/** Asks for confirmation unless ids were given, then makes the change, reports it and sets the exit code. */
export async function runChange(change: Change, flags: ChangeFlags): Promise<ChangeSummary> {
  const {words, filter, summarySuffix = ''} = change
  const dryRun = flags['dry-run']
  let total = filter.ids?.length
  if (!filter.ids && !dryRun && !flags.yes) {
    const preview = await applyWithProgress(change, {dryRun: true})
    if (preview.changed === 0 || preview.interrupted) return report(change, {...preview, changed: 0}, flags)
    const caution = change.caution?.(preview.changed)
    if (caution) note(caution)
    await confirm(`${words.verb} ${describeTasks(preview)}${summarySuffix}`)
    total = preview.changed
  }
  const listed: TaskChange[] = []
  const listsEach = filter.ids && !(process.stdout.isTTY && filter.ids.length > MAX_LISTED)
  const summary = await applyWithProgress(change, {dryRun, actor: flags.actor}, total, (one, progress) => {
    if (flags.json) return filter.ids && listed.push(one)
    if (one.changed && !listsEach) return
    progress.clear()
    const [done, undone] = dryRun ? ['would be ', 'would not be '] : ['', 'not ']
    const label = one.changed ? style.green(done + words.done) : style.red(undone + words.done)
    const detail = one.changed
      ? ` (was ${one.status})`
      : `: ${safeText(one.reason ?? '').replace(' force ', ' --force ')}`
    return print(`${one.id}  ${label}${detail}`)
  })
  return report(change, summary, flags, filter.ids && listed)
}

function applyWithProgress(
  {apply, words}: Change,
  options: CancelOptions,
  total?: number,
  onChange?: (change: TaskChange, progress: Progress) => unknown,
): Promise<ChangeSummary> {
  const progress = new Progress(options.dryRun ? 'Counting' : words.doing, total)
  const found = new Map<string, number>()
  let seen = 0
  let changed = 0
  const onProgress = (changes: TaskChange[]): void => {
    for (const one of changes) {
      if (one.changed && one.status) found.set(one.status, (found.get(one.status) ?? 0) + 1)
      if (one.changed) changed++
      onChange?.(one, progress)
    }
    seen += changes.length
    progress.update(seen)
  }
  return interruptibly(async (signal) => {
    try {
      return {...(await apply({...options, signal, onProgress}).finally(() => progress.clear())), found}
    } catch (error) {
      if (changed > 0 && !options.dryRun) note(`${words.did} ${plural(changed, 'task')} before this:`)
      throw error
    }
  })
}

function report(change: Change, summary: ChangeSummary, flags: ChangeFlags, tasks?: TaskChange[]): ChangeSummary {
  const {words, filter, summarySuffix = '', scope} = change
  const {changed, refused, interrupted} = summary
  const dryRun = flags['dry-run']
  if (flags.json) printJson({changed, refused, interrupted, dryRun, tasks})
  else {
    const lead = dryRun ? `Would ${words.verb}` : words.did
    const left = refused.length > 0 ? `; ${formatCount(refused.length)} refused` : ''
    print(`${lead} ${changed > 0 ? describeTasks(summary) + summarySuffix : 'no tasks'}${left}.`)
  }
  if (interrupted) note(`Interrupted.${dryRun ? '' : ' The others are as they were.'}`)
  else if (changed + refused.length === 0 && !filter.ids) note(`None matches. ${scope}`)
  if (refused.length > 0) process.exitCode ??= 1
  return summary
}

/** Returns `12 failed tasks`, or `15 tasks (12 failed, 3 running)`. */
function describeTasks({changed, found}: ChangeSummary): string {
  const statuses = [...found].sort(([, a], [, b]) => b - a)
  if (statuses.length < 2) return plural(changed, `${statuses[0]?.[0] ?? ''} task`.trim())
  return `${plural(changed, 'task')} (${statuses.map(([status, count]) => `${formatCount(count)} ${status}`).join(', ')})`
}
