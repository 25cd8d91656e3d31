import {Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {flagWords} from '../src/cli/follow-up.js'
import {hint} from '../src/cli/output/hint.js'
import {printJson, toJson} from '../src/cli/output/json.js'
import {note, print, warn} from '../src/cli/output/streams.js'
import {style} from '../src/cli/output/style.js'
import {plural, safeText} from '../src/cli/output/text.js'
import {watch} from '../src/cli/output/watch.js'
import {suggestKeys} from '../src/cli/queue/keys.js'
import {renderStatus} from '../src/cli/queue/status-view.js'
import {formatDuration, parsePositiveDuration} from '../src/task/duration.js'
import {InvalidOptionError} from '../src/task/errors.js'
import type {QueueStatus} from '../src/task/reports.js'

const MAX_INTERVAL = 86_400_000
// Refresh less often if the query is slow, so that watching does not add load to a struggling database.
const REST_PER_READ = 3

export default class Status extends BaseCommand {
  static override summary = 'Show the state of the queue, key by key.'
  static override description =
    'The sparkline, PER MIN and FAILING are about the tasks that finished in the last 15 minutes and are still stored. ' +
    'Counting reads the whole table, so where that is slow, --watch waits three times as long as a count takes.'
  static override examples = [
    {description: 'Once:', command: 'task-cli status'},
    {description: 'Live, until q or Ctrl-C:', command: 'task-cli status --watch'},
    {description: 'A line of JSON every ten seconds:', command: 'task-cli status --watch --interval 10s --json'},
  ]
  static override flags = {
    key: Flags.string({
      summary: 'Only this key. Repeat it for several.',
      helpValue: 'KEY',
      multiple: true,
      multipleNonGreedy: true,
    }),
    watch: Flags.boolean({char: 'w', summary: 'Keep it up to date.'}),
    interval: Flags.string({
      summary: 'The least wait between updates. Default: 2s.',
      helpValue: 'DURATION',
      dependsOn: ['watch'],
    }),
  }

  async run(): Promise<void> {
    const {flags} = await this.parse(Status)
    const interval = parsePositiveDuration(flags.interval ?? '2s', '--interval')
    if (interval > MAX_INTERVAL) throw new InvalidOptionError('--interval must not be longer than a day.')
    const manager = await this.openManager(flags)
    let wait = interval
    const read = async (): Promise<QueueStatus> => {
      const began = performance.now()
      const status = await manager.status()
      wait = Math.max(interval, Math.floor((REST_PER_READ * (performance.now() - began)) / 1000) * 1000)
      return {...status, keys: status.keys.filter(({key}) => flags.key?.includes(key) ?? true)}
    }
    const status = await read()
    if (status.keys.length === 0) await suggestKeys(manager, {key: flags.key})
    const place = `${manager.target.table} in ${manager.target.description}`
    if (flags.watch) return keepWatching(status, read, {place, wait: () => wait, json: flags.json})
    if (flags.json) return printJson(status)

    print((await renderStatus(status, place)).join('\n'))
    const failed = status.keys.reduce((sum, {counts}) => sum + counts.failed, 0)
    if (failed === 0) return
    note()
    hint(
      `${plural(failed, 'task')} failed. See why`,
      this.followUp('inspect', 'errors', ...flagWords({key: flags.key})),
    )
  }
}

/** During an outage, the watch shows the last known state and keeps retrying. */
function keepWatching(
  first: QueueStatus,
  read: () => Promise<QueueStatus>,
  options: {place: string; wait(): number; json: boolean},
): Promise<void> {
  const {place, wait, json} = options
  const inPlace = !json && process.stdout.isTTY && process.env.TERM !== 'dumb'
  let status = first
  let fault: string | undefined
  return watch({
    wait,
    inPlace,
    async refresh() {
      try {
        status = await read()
        fault = undefined
      } catch (error) {
        fault = (error as Error).message
        if (!inPlace) warn(fault)
      }
    },
    async draw(height) {
      if (!inPlace && fault) return []
      if (json) return [toJson(status)]
      const lines = await renderStatus(status, place, height - 2)
      if (fault) return [...lines, '', style.red(`Out of date: ${safeText(fault)}`)]
      return [
        ...lines,
        '',
        ...(Number.isFinite(height) ? [style.dim(`Every ${formatDuration(wait())}. Press q to quit.`)] : []),
      ]
    },
  })
}
