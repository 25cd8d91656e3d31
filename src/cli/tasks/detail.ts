import type {HistoryEntry, TaskDetail} from '../../task/record.js'
import {argumentWords} from '../follow-up.js'
import {renderFields} from '../output/fields.js'
import {fitterFor, outputWidth, wrapWithIndent} from '../output/fit.js'
import {style} from '../output/style.js'
import {formatCount, safeLines, safeText} from '../output/text.js'
import {formatRelative, formatSpan, formatTime} from '../output/time.js'
import {STATUS_COLOURS} from './columns.js'

const MAX_VALUE = 2000

const ABNORMAL = {
  waiting: 'waiting: it has been claimable for longer than initializedTimeout',
  overrunning: 'overrunning: it has been running for longer than runningTimeout',
  orphaned: 'orphaned: its worker is dead, and no other has rescued it yet',
}

interface TimelineEntry {
  at: Date
  title: string
  colour?: (text: string) => string
  body?: string | undefined
}

/** Without `full`, long values are cut and only the last stack is shown. */
export async function renderTask(task: TaskDetail, full: boolean): Promise<string[]> {
  const value = (text: string | null): string | null => {
    if (text === null || full || text.length <= MAX_VALUE) return text
    return `${text.slice(0, MAX_VALUE)}… (${formatCount(text.length - MAX_VALUE)} more characters; see --full)`
  }
  const fields = {
    Waiting: task.waiting?.message,
    Abnormal: task.abnormal && ABNORMAL[task.abnormal],
    Error: task.status === 'succeeded' ? null : task.lastError,
    Argument: value(task.argumentText) ?? '(none)',
    Context: value(task.context),
    Result: value(task.resultText),
    Attempts: String(task.attempts),
    Priority: task.priority === 0 ? null : String(task.priority),
    'Unique key': task.uniqueKey && safeText(task.uniqueKey),
    'Order key': task.orderKey && safeText(task.orderKey),
    Worker: task.workerId,
  }
  const status = task.cancelling ? 'running, being cancelled' : safeText(task.status)
  const age = formatRelative(task.updatedAt)
  const room = outputWidth() - `Task ${task.id}    ${status}  ${age}`.length
  const key = (await fitterFor([task.key])).cut(safeText(task.key), Math.max(room, 8))
  const lines = [
    `${style.bold(`Task ${task.id}`)}  ${key}  ${(STATUS_COLOURS[task.status] ?? String)(status)}  ${age}`,
    '',
  ]
  lines.push(...(await renderFields(fields)), '')
  for (const {at, title, colour = String, body} of timeline(task, full)) {
    const time = formatTime(at)
    lines.push(`${style.dim(time)}  ${colour(await wrapWithIndent(safeText(title), time.length + 2))}`)
    if (body) lines.push(`    ${await wrapWithIndent(safeLines(body), 4)}`)
  }
  return lines
}

function timeline(task: TaskDetail, full: boolean): TimelineEntry[] {
  const {history, status, attempts, startedAt, updatedAt, runAt} = task
  const lastStack = history.findLast((entry) => entry.stack)
  const entries: TimelineEntry[] = [
    {at: task.createdAt, title: 'enqueued'},
    ...history.map((entry) => ({
      at: entry.at,
      title: titleOf(entry),
      colour: entry.event === 'failed' || entry.event === 'crashed' ? style.red : style.yellow,
      body: ((full || entry === lastStack) && entry.stack) || entry.message,
    })),
  ]
  if (status === 'running')
    entries.push({at: startedAt ?? updatedAt, title: `attempt ${attempts} started`, colour: style.cyan})
  if (status === 'succeeded') {
    const took = startedAt ? ` after ${formatSpan(updatedAt.getTime() - startedAt.getTime())}` : ''
    entries.push({
      at: updatedAt,
      title: `${attempts > 0 ? `attempt ${attempts} ` : ''}succeeded${took}`,
      colour: style.green,
    })
  }
  if (status === 'scheduled' && runAt)
    entries.push({at: runAt, title: `due (${formatRelative(runAt)})`, colour: style.blue})
  return entries
}

function titleOf({event, attempt, duration, workerId, actor}: HistoryEntry): string {
  const by = actor ? ` by ${actor}` : ''
  if (event === 'rerun' || (event === 'cancelled' && attempt === undefined)) return event + by
  const outcome = {
    failed: 'failed',
    crashed: 'lost its worker',
    released: 'was handed back',
    cancelled: `was cancelled${by}`,
  }[event]
  const took = duration === undefined ? '' : ` after ${formatSpan(duration)}`
  return `attempt ${attempt ?? '?'} ${outcome}${took}${workerId ? ` on ${workerId}` : ''}`
}

/** Returns the operator's most likely next command for the task, as a label and the command's arguments. */
export function nextStep({id, key, status, abnormal, waiting}: TaskDetail): [string, string[]] | undefined {
  if (status === 'failed' || status === 'cancelled') return ['Run it again', ['rerun', '--ids', id]]
  if (waiting?.behind) return ['See what holds it up', ['inspect', 'task', waiting.behind.id]]
  if (waiting?.reason === 'paused') return ['See what is paused', ['status']]
  if (waiting?.reason === 'limited') return ['See its limits', ['limit', ...argumentWords(key)]]
  if (waiting?.reason === 'no-worker') return ['Start a worker', ['worker', 'start']]
  if (waiting?.reason === 'expired' || (abnormal && status === 'running'))
    return ['Start it afresh', ['rerun', '--ids', id]]
  return undefined
}
