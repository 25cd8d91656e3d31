import {fstatSync} from 'node:fs'
import {Flags} from '@oclif/core'
import type {TaskFilter} from '../../task/filter.js'
import type {TaskRecord} from '../../task/record.js'
import type {TaskStatus} from '../../task/status.js'
import {BaseCommand} from '../base-command.js'
import {readCount} from '../flag-values.js'
import {flagWords} from '../follow-up.js'
import {interruptibly} from '../interrupt.js'
import {hint} from '../output/hint.js'
import {type ListFormat, writeList} from '../output/list.js'
import {Progress} from '../output/progress.js'
import {note} from '../output/streams.js'
import type {Column} from '../output/table.js'
import {plural} from '../output/text.js'
import {suggestKeys} from '../queue/keys.js'
import {taskListShape} from './columns.js'
import {filterFlags, filterWords, readFilter} from './filter-flags.js'
import {limitFlag, listFlags, readFormat} from './list-flags.js'

export interface TaskList {
  /** Names the listed tasks in messages, such as `failed tasks` in `No failed tasks.` */
  noun: string
  /** The statuses that `--status` accepts. Default: all. */
  statuses?: readonly TaskStatus[]
  /** The filter that defines the list. The user's flags narrow it. */
  filter: TaskFilter
  columns: readonly Column<TaskRecord>[]
}

/** How much of an argument each format can show, if not all of it. */
const ARGUMENT_LENGTHS: Partial<Record<ListFormat, number>> = {ids: 0, table: 1000}

const PAGE = 50
// With the heading and the hints, this fills a screen of 24 lines.
const TERMINAL_PAGE = 15

export abstract class ListCommand extends BaseCommand {
  static override flags = {
    ...filterFlags,
    ...listFlags,
    limit: limitFlag(`How many to show. Default: ${TERMINAL_PAGE} on a terminal, else ${PAGE}.`),
    before: Flags.string({
      summary: 'Go on from an earlier page.',
      helpValue: 'CURSOR',
      exclusive: ['all'],
      helpGroup: 'OUTPUT',
    }),
  }

  protected abstract readonly list: TaskList

  async run(): Promise<void> {
    const {flags} = await this.parse({flags: ListCommand.flags, baseFlags: BaseCommand.baseFlags})
    const format = readFormat(flags)
    const isInteractive = format === 'table' && process.stdout.isTTY
    const limit = flags.limit === undefined ? (isInteractive ? TERMINAL_PAGE : PAGE) : readCount(flags.limit, '--limit')
    const given = await readFilter(flags, this.list.statuses)
    const filter = {...this.list.filter, ...given}
    const manager = await this.openManager(flags)

    let count: number
    const lists = manager.withShortArguments(ARGUMENT_LENGTHS[format])
    if (flags.all) count = await this.#stream(lists.iterateTasks(filter), format)
    else {
      let page = await lists.listTasks(filter, {limit, before: flags.before})
      const firstId = page.tasks[0]?.id
      // A page of large tasks ends early, so the rest of the limit is read page by page.
      async function* upToLimit(): AsyncGenerator<TaskRecord> {
        for (let left = limit; ; page = await lists.listTasks(filter, {limit: left, before: page.next})) {
          yield* page.tasks
          left -= page.tasks.length
          if (left === 0 || page.next === null) return
        }
      }
      count = await writeList(upToLimit(), format, taskListShape(this.list.columns))
      const {next} = page
      if (isInteractive && firstId) {
        note()
        hint('One task in full', this.followUp('inspect', 'task', firstId))
      }
      if (next !== null) {
        const paging = flagWords({format: flags.format, json: flags.json, limit: flags.limit, before: next})
        const again = this.followUp(...(this.id ?? '').split(':'), ...filterWords(given), ...paging)
        hint(`These are the newest ${count}. Use --all for every one, or for the next page`, again)
      }
    }
    if (count === 0 && format === 'table') note(`No ${this.list.noun}${Object.keys(given).length > 0 ? ' match' : ''}.`)
    if (count === 0) await suggestKeys(manager, filter)
    if (count > 0 && flags['exit-status']) process.exitCode ??= 1
  }

  #stream(tasks: AsyncIterable<TaskRecord>, format: ListFormat): Promise<number> {
    // On a terminal or through a pager, progress would be drawn into the list itself.
    const progress = fstatSync(process.stdout.fd).isFile() ? new Progress('Writing') : undefined
    return interruptibly(async (signal) => {
      const onProgress = (count: number): void => progress?.update(count)
      const writing = writeList(tasks, format, taskListShape(this.list.columns), {signal, onProgress})
      const count = await writing.finally(() => progress?.clear())
      if (signal.aborted) note(`Interrupted after ${plural(count, 'task')}. The list is not complete.`)
      return count
    })
  }
}
