import type {KeyStatus, QueueStatus} from '../../task/reports.js'
import {TASK_STATUSES, type TaskStatus, UNFINISHED_STATUSES} from '../../task/status.js'
import {fitterFor, outputWidth, wrapWithIndent} from '../output/fit.js'
import {style} from '../output/style.js'
import {type Column, renderTable} from '../output/table.js'
import {formatCount, plural, safeText} from '../output/text.js'
import {formatSpan, formatTime} from '../output/time.js'
import {STATUS_COLOURS} from '../tasks/columns.js'
import {describeLimits} from './limits.js'

const BARS = '▁▂▃▄▅▆▇█'
const WIDE_ENOUGH_FOR_ONE_TABLE = 150

const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0)
const finished = ({recent}: KeyStatus): number[] =>
  recent.succeeded.map((count, minute) => count + (recent.failed[minute] ?? 0))
const hasNoWorker = ({workerCount, paused, counts}: KeyStatus): boolean =>
  workerCount === 0 && !paused && UNFINISHED_STATUSES.some((status) => counts[status] > 0)

const keyColumn: Column<KeyStatus> = {title: 'KEY', text: ({key}) => key, minWidth: 8}

const countColumns = TASK_STATUSES.map(
  (status: TaskStatus): Column<KeyStatus> => ({
    title: status.toUpperCase(),
    text: ({counts}) => formatCount(counts[status]),
    alignRight: true,
    colour: ({counts}) => (counts[status] === 0 ? style.dim : STATUS_COLOURS[status]),
  }),
)

const throughputColumns: Column<KeyStatus>[] = [
  {
    title: 'WORKERS',
    text: ({workerCount}) => String(workerCount),
    alignRight: true,
    colour: (key) => (hasNoWorker(key) ? style.red : undefined),
  },
  {
    title: 'OLDEST WAIT',
    text: ({oldestWait}) => (oldestWait === null ? '-' : formatSpan(oldestWait)),
    alignRight: true,
  },
  {title: 'LAST 15 MINUTES', text: (key) => sparkline(finished(key)), colour: () => style.cyan},
  {title: 'PER MIN', text: (key) => perMinute(finished(key)), alignRight: true},
  {
    title: 'FAILING',
    text: failureRate,
    alignRight: true,
    colour: ({recent}) => (sum(recent.failed) > 0 ? style.red : undefined),
  },
]

/** Draws one bar per minute. A minute with no finished task is a dot, to tell it from a minute with few. */
export function sparkline(counts: number[]): string {
  const peak = Math.max(...counts)
  return counts.map((count) => (count === 0 ? '·' : BARS[Math.ceil((count / peak) * BARS.length) - 1])).join('')
}

function perMinute(counts: number[]): string {
  const rate = sum(counts) / counts.length
  return rate > 0 && rate < 10 ? rate.toFixed(1) : formatCount(Math.round(rate))
}

function failureRate(key: KeyStatus): string {
  const percent = (100 * sum(key.recent.failed)) / sum(finished(key))
  if (Number.isNaN(percent)) return '-'
  if (percent > 0 && percent < 1) return '<1%'
  return percent > 99 && percent < 100 ? '>99%' : `${Math.round(percent)}%`
}

/** If `height` is too small for all keys, only those that most need attention are shown. */
export async function renderStatus(
  status: QueueStatus,
  databaseName: string,
  height = Number.POSITIVE_INFINITY,
): Promise<string[]> {
  const head = await heading(status, databaseName)
  let keys = status.keys
  for (;;) {
    const hidden = status.keys.length - keys.length
    const lines = [...head, ...(await body(keys, status))]
    if (hidden > 0) lines.push(style.dim(`… and ${plural(hidden, 'more key')}. Choose with --key.`))
    if (lines.length <= height || keys.length <= 1) return lines
    const fewer = Math.min(keys.length - 1, Math.ceil((keys.length * height) / lines.length))
    const kept = new Set(keys.toSorted((a, b) => urgency(b) - urgency(a)).slice(0, fewer))
    keys = keys.filter((key) => kept.has(key))
  }
}

function urgency(key: KeyStatus): number {
  return key.counts.initialized + key.counts.running + key.counts.failed + sum(finished(key))
}

async function heading({now, paused, workers}: QueueStatus, databaseName: string): Promise<string[]> {
  const busy = formatCount(sum(workers.map(({running}) => running.length)))
  const slots = formatCount(sum(workers.map(({poolSize}) => poolSize)))
  const workerSummary =
    workers.length > 0
      ? `${plural(workers.length, 'live worker')}, ${busy} of ${slots} slots in use`
      : style.red('No live worker')
  const name = safeText(databaseName)
  return [
    style.bold((await fitterFor([name])).cut(name, outputWidth())),
    `${formatTime(now)}  ${workerSummary}`,
    ...(paused ? [style.yellow('Everything is paused.')] : []),
  ]
}

async function body(keys: KeyStatus[], {paused: allPaused, workers}: QueueStatus): Promise<string[]> {
  if (keys.length === 0) return ['', 'No tasks.']
  const isWide = process.stdout.isTTY && outputWidth() >= WIDE_ENOUGH_FOR_ONE_TABLE
  const lines: string[] = []
  for (const columns of isWide ? [[...countColumns, ...throughputColumns]] : [countColumns, throughputColumns]) {
    lines.push('', ...(await renderTable([keyColumn, ...columns], keys)))
  }
  const remarks = keys.flatMap((key) => {
    const limits = describeLimits(key)
    const facts = [
      key.paused && !allPaused && 'is paused',
      limits && `is limited to ${limits}`,
      // If there is no worker at all, the heading already says so.
      workers.length > 0 && hasNoWorker(key) && 'has no live worker',
    ]
    return facts.some(Boolean) ? `${safeText(key.key)} ${facts.filter(Boolean).join(', and ')}.` : []
  })
  if (remarks.length > 0) lines.push('')
  for (const remark of remarks) lines.push(...style.yellow(await wrapWithIndent(remark, 2)).split('\n'))
  return lines
}
