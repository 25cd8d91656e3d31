import {Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {UsageError} from '../src/cli/errors.js'
import {interruptibly} from '../src/cli/interrupt.js'
import {printJson} from '../src/cli/output/json.js'
import {Progress} from '../src/cli/output/progress.js'
import {note, print} from '../src/cli/output/streams.js'
import {plural, safeText} from '../src/cli/output/text.js'
import {confirm} from '../src/cli/prompt.js'
import {suggestKeys} from '../src/cli/queue/keys.js'
import {Archive} from '../src/cli/tasks/archive.js'
import {safetyFlags} from '../src/cli/tasks/change.js'
import {filterFlags, readFilter, repeatableFilterFlag} from '../src/cli/tasks/filter-flags.js'
import {formatDuration, parseDuration} from '../src/task/duration.js'
import type {PurgeOptions} from '../src/task/operation-options.js'
import type {PurgeReport} from '../src/task/reports.js'
import {FINISHED_STATUSES} from '../src/task/status.js'

// `purge` has no flags about abnormal tasks, because it deletes only finished tasks and those are never abnormal.
const {abnormal: _, 'initialized-timeout': _waiting, 'running-timeout': _running, ...finishedFilterFlags} = filterFlags

const MAX_NAMED = 10

export default class Purge extends BaseCommand {
  static override summary = 'Delete old finished tasks.'
  static override description =
    'It shows the count and asks, then deletes in small batches, so workers carry on and Ctrl-C keeps what was done. ' +
    'A failed task that holds up its order key stays.'
  static override examples = [
    {description: 'Tasks that succeeded over a week ago:', command: 'task-cli purge'},
    {
      description: 'Count old failures:',
      command: 'task-cli purge --status failed,cancelled --older-than 30d --dry-run',
    },
    {description: 'From cron, keeping a copy:', command: 'task-cli purge --older-than 1d --archive tasks.jsonl --yes'},
  ]
  static override flags = {
    ...finishedFilterFlags,
    status: repeatableFilterFlag('STATUS', 'Any of succeeded (the default), failed, cancelled.'),
    ...safetyFlags,
    'older-than': Flags.string({summary: 'Finished longer ago than this.', helpValue: 'DURATION', default: '7d'}),
    archive: Flags.string({summary: 'First add each task to this JSON Lines file, for "restore".', helpValue: 'FILE'}),
  }

  async run(): Promise<void> {
    const {flags} = await this.parse(Purge)
    const dryRun = flags['dry-run']
    const olderThan = parseDuration(flags['older-than'], '--older-than')
    const age = formatDuration(olderThan)
    const filter = await readFilter(flags, FINISHED_STATUSES)
    if (filter.since && filter.since.getTime() >= Date.now() - olderThan) {
      throw new UsageError(`No task is both that recent and older than ${age}. Give a shorter --older-than.`)
    }
    const archive = flags.archive === undefined ? undefined : await Archive.at(flags.archive)
    const manager = await this.openManager(flags)
    const purge = (options: PurgeOptions): Promise<PurgeReport> => manager.purge(filter, {...options, olderThan})
    const noun = `${[filter.status ?? 'succeeded'].flat().join(' or ')} task`
    const describe = (count: number): string => `${plural(count, noun)}${olderThan > 0 ? ` older than ${age}` : ''}`

    let report = dryRun || !flags.yes ? await purge({dryRun: true}) : undefined
    if (!dryRun && report?.purged !== 0) {
      if (report) await confirm(`${archive ? 'archive and ' : ''}delete ${describe(report.purged)}`)
      report = await deleteTasks(purge, archive, report?.purged)
    }
    const {purged = 0, interrupted = false, refused = []} = report ?? {}
    if (flags.json) printJson({purged, interrupted, dryRun, refused: report?.refused})
    else print(`${dryRun ? 'Would purge' : 'Purged'} ${describe(purged)}.`)
    if (flags.archive && purged > 0 && !dryRun) note(`They are archived in ${safeText(flags.archive)}.`)
    for (const {id, reason = ''} of refused.slice(0, MAX_NAMED)) note(`Task ${id} stays, because ${safeText(reason)}`)
    if (refused.length > MAX_NAMED)
      note(`The database also refused ${plural(refused.length - MAX_NAMED, 'other task')}.`)
    if (refused.length > 0) process.exitCode ??= 1
    const left = new Set(filter.ids).size - purged - refused.length
    if (left > 0 && !interrupted) {
      const subject = `${plural(left, 'id')} ${left === 1 ? 'was' : 'were'} left out`
      note(`${subject}: purge takes only tasks that exist, have a --status it is given, and are --older-than ${age}.`)
    }
    if (purged === 0) await suggestKeys(manager, filter)
    if (interrupted) note('Interrupted. The same command purges the rest.')
  }
}

function deleteTasks(
  purge: (options: PurgeOptions) => Promise<PurgeReport>,
  archive: Archive | undefined,
  total: number | undefined,
): Promise<PurgeReport> {
  const progress = new Progress('Purging', total)
  let done = 0
  const onProgress = (purged: number): void => {
    done = purged
    progress.update(purged)
  }
  return interruptibly(async (signal) => {
    try {
      return await purge({signal, onProgress, archive: archive?.add.bind(archive)}).finally(() => progress.clear())
    } catch (error) {
      if (done > 0) note(`Purged ${plural(done, 'task')} before this:`)
      throw error
    } finally {
      await archive?.close()
    }
  })
}
