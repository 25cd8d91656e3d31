import {Args, Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {interruptibly} from '../src/cli/interrupt.js'
import {printJson} from '../src/cli/output/json.js'
import {Progress} from '../src/cli/output/progress.js'
import {note, print} from '../src/cli/output/streams.js'
import {style} from '../src/cli/output/style.js'
import {formatCount, plural, safeText} from '../src/cli/output/text.js'
import {safetyFlags} from '../src/cli/tasks/change.js'
import {StagedArchive} from '../src/cli/tasks/staged-archive.js'
import type {TaskManager} from '../src/manager.js'
import type {StoredTask} from '../src/task/record.js'
import type {RestoreReport} from '../src/task/reports.js'

/** An archive of another queue may be refused whole, and the list must still fit in memory and on a screen. */
const MAX_LISTED = 100

interface Summary extends RestoreReport {
  refusedCount: number
  hasSucceeded: boolean
  interrupted: boolean
}

export default class Restore extends BaseCommand {
  static override summary = 'Bring back the tasks that purge --archive saved.'
  static override description =
    'They come back finished, with their ids, times and history, and "rerun" can run them again. The whole file is ' +
    'checked before anything is written. A task that is in the table stays as it is, so the command is safe to repeat.'
  static override examples = [
    {description: 'A whole archive:', command: 'task-cli restore tasks.jsonl'},
    {description: 'One task:', command: `grep '^{"id":"42",' tasks.jsonl | task-cli restore -`},
  ]
  static override args = {
    file: Args.string({description: 'The archive. A - reads standard input.', required: true, ignoreStdin: true}),
  }
  static override flags = {
    'dry-run': safetyFlags['dry-run'],
    encoding: Flags.string({summary: 'If the file was saved in a code page, such as windows-1252.', helpValue: 'NAME'}),
  }

  async run(): Promise<void> {
    const {args, flags} = await this.parse(Restore)
    const dryRun = flags['dry-run']
    const manager = await this.openManager(flags)
    // A database that cannot be used is reported before a long file is read.
    await manager.restore([], {dryRun: true})
    const archive = new StagedArchive()
    const summary = await interruptibly(async (signal) => {
      const progress = new Progress('Checking')
      const onProgress = (count: number): void => progress.update(count)
      const isInTable = async (id: string): Promise<boolean> => (await manager.countTasks({ids: [id]})) > 0
      try {
        await archive.read(args.file, {encoding: flags.encoding, signal, onProgress, isInTable})
      } catch (error) {
        if (!signal.aborted) throw error
      } finally {
        progress.clear()
      }
      return restoreAll(manager, archive, dryRun, signal)
    }).finally(() => archive.close())

    const {restored, present, refused, refusedCount, interrupted} = summary
    for (const line of interrupted ? [] : archive.cutLines)
      this.warn(`Skipped line ${line}, which is cut short. Its task is on a later line, or in the table.`)
    if (flags.json) printJson({restored, present, refused, refusedCount, interrupted, dryRun})
    else printSummary(summary, dryRun)
    if (restored > 0 && summary.hasSucceeded && !dryRun)
      note('Workers delete restored tasks that have succeeded after another storageTimeout (default 7d).')
    if (interrupted) note('Interrupted. The same command restores the rest.')
    if (refusedCount > 0) process.exitCode ??= 1
  }
}

async function restoreAll(
  manager: TaskManager,
  archive: StagedArchive,
  dryRun: boolean,
  signal: AbortSignal,
): Promise<Summary> {
  const sum: Summary = {restored: 0, present: 0, refused: [], refusedCount: 0, hasSucceeded: false, interrupted: false}
  const progress = new Progress(dryRun ? 'Counting' : 'Restoring', archive.count)
  try {
    for await (const tasks of archive.batches()) {
      if (signal.aborted) break
      // `restore` reads only the members that an archived task has.
      const {restored, present, refused} = await manager.restore(tasks as StoredTask[], {dryRun})
      sum.restored += restored
      sum.present += present
      sum.refusedCount += refused.length
      sum.refused.push(...refused.slice(0, MAX_LISTED - sum.refused.length))
      sum.hasSucceeded ||= tasks.some(({status}) => status === 'succeeded')
      progress.update(sum.restored + sum.present + sum.refusedCount)
    }
  } catch (error) {
    progress.clear()
    if (sum.restored > 0 && !dryRun) note(`Restored ${plural(sum.restored, 'task')} before this:`)
    throw error
  }
  progress.clear()
  return {...sum, interrupted: signal.aborted}
}

function printSummary({restored, present, refused, refusedCount}: Summary, dryRun: boolean): void {
  const label = style.red(dryRun ? 'would not be restored' : 'not restored')
  for (const {id, reason = ''} of refused) print(`${id}  ${label}: ${safeText(reason)}`)
  const parts = [
    `${dryRun ? 'Would restore' : 'Restored'} ${plural(restored, 'task')}`,
    present > 0 && `${formatCount(present)} ${present === 1 ? 'was' : 'were'} there already`,
    refusedCount > 0 && `${formatCount(refusedCount)} refused`,
  ]
  print(`${parts.filter(Boolean).join('; ')}.`)
  if (refusedCount > 0) note('The archive may be of another queue. Restore it into a new table, with --table.')
}
