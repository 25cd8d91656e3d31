import {Flags, type Interfaces} from '@oclif/core'
import {parseStatus} from '../../task/checks.js'
import {parsePositiveDuration} from '../../task/duration.js'
import {checkFilter, type TaskFilter} from '../../task/filter.js'
import {TASK_STATUSES, type TaskStatus} from '../../task/status.js'
import {quote} from '../../task/text.js'
import {UsageError} from '../errors.js'
import {flagWords} from '../follow-up.js'
import {MAX_RANGE_SIZE, readIds} from '../input/ids.js'
import {parseMoment} from '../input/time.js'

const MAX_RANGES = 200

const helpGroup = 'FILTER'
const filterFlag = (helpValue: string, summary: string) => Flags.string({summary, helpValue, helpGroup})
export const repeatableFilterFlag = (helpValue: string, summary: string) =>
  Flags.string({summary, helpValue, helpGroup, multiple: true, multipleNonGreedy: true})

/** The filter flags of every command that lists or changes tasks. A task must match all that are given. */
export const filterFlags = {
  // Takes all following words, for `--ids $(cat ids.txt)`. A word that is not an id is still refused.
  ids: Flags.string({
    summary: 'Ids and ranges, as in 1,2,7-9. A - reads standard input.',
    helpValue: 'IDS',
    helpGroup,
    multiple: true,
  }),
  key: repeatableFilterFlag('KEY', 'A task key. Repeat it for several.'),
  status: repeatableFilterFlag('STATUS', `Any of ${TASK_STATUSES.join(', ')}.`),
  since: filterFlag('TIME', 'Last changed at or after: 2h, today, 2025-03-31T14:30.'),
  until: filterFlag('TIME', 'Last changed before.'),
  error: filterFlag('TEXT', 'Text within the last error, in any letter case.'),
  'error-group': filterFlag('GROUP', 'A cause, as "inspect errors" names it.'),
  'unique-key': filterFlag('KEY', 'The unique key that it was enqueued with.'),
  'order-key': filterFlag('KEY', 'The order key that it was enqueued with.'),
  abnormal: Flags.boolean({summary: 'Only tasks that wait or run too long, or lost their worker.', helpGroup}),
  'initialized-timeout': filterFlag('DURATION', "Waiting for longer is abnormal. Default: the workers' own."),
  'running-timeout': filterFlag('DURATION', "Running for longer is abnormal. Default: its worker's own."),
}

export type FilterFlags = Partial<Interfaces.InferredFlags<typeof filterFlags>>

/** Builds a filter from the flags that were given. `allowed` lists the statuses that the command accepts. */
export async function readFilter(
  flags: FilterFlags,
  allowed: readonly TaskStatus[] = TASK_STATUSES,
): Promise<TaskFilter> {
  const since = flags.since === undefined ? undefined : parseMoment(flags.since, '--since', 'past')
  const until = flags.until === undefined ? undefined : parseMoment(flags.until, '--until', 'past')
  if (since && until && since >= until) throw new UsageError('--since must be earlier than --until.')
  const status = flags.status?.flatMap((list) => list.split(',')).map(parseStatus)
  const stray = status?.find((one) => !allowed.includes(one))
  if (stray) throw new UsageError(`--status: this command takes ${allowed.join(', ')}, not ${quote(stray)}.`)
  for (const name of ['initialized-timeout', 'running-timeout'] as const)
    if (flags[name] !== undefined) parsePositiveDuration(flags[name], `--${name}`)
  const given: Record<keyof TaskFilter, unknown> = {
    ids: flags.ids && (await readIds(flags.ids)),
    key: flags.key,
    status,
    since,
    until,
    error: flags.error,
    errorGroup: flags['error-group'],
    uniqueKey: flags['unique-key'],
    orderKey: flags['order-key'],
    abnormal: flags.abnormal || undefined,
    initializedTimeout: flags['initialized-timeout'],
    runningTimeout: flags['running-timeout'],
  }
  const filter: TaskFilter = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined))
  checkFilter(filter)
  return filter
}

/** Returns the flags that select the same tasks again. Relative times become absolute. */
export function filterWords(filter: TaskFilter): string[] {
  return flagWords({
    ids: filter.ids && toRanges(filter.ids.map(BigInt)),
    key: filter.key,
    status: filter.status && [filter.status].flat().join(','),
    since: filter.since?.toISOString(),
    until: filter.until?.toISOString(),
    error: filter.error,
    'error-group': filter.errorGroup,
    'unique-key': filter.uniqueKey,
    'order-key': filter.orderKey,
    abnormal: filter.abnormal,
    'initialized-timeout': filter.initializedTimeout?.toString(),
    'running-timeout': filter.runningTimeout?.toString(),
  })
}

/** Returns the ids as ranges, or `-` (read standard input) if they are too many for a command line. */
function toRanges(ids: bigint[]): string {
  const ranges: Array<[bigint, bigint]> = []
  for (const id of ids.sort((a, b) => (a < b ? -1 : 1))) {
    const last = ranges.at(-1)
    if (last && last[1] + 1n === id && id - last[0] < MAX_RANGE_SIZE) last[1] = id
    else if (ranges.push([id, id]) > MAX_RANGES) return '-'
  }
  return ranges.map(([from, to]) => (from === to ? from : `${from}-${to}`)).join(',') || '-'
}
