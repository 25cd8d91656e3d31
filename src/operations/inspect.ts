import {idsOf} from '../database/fragments.js'
import type {OperationContext} from '../runtime/runtime.js'
import {type Cursor, countMatches, type ErrorTally, readLastErrors, tallyErrors} from '../store/lists.js'
import {readQueueState} from '../store/queue-state.js'
import {readRecords, readStoredTasks} from '../store/records.js'
import type {Run} from '../store/store.js'
import {checkId, checkInteger, checkOptionNames, type TaskId} from '../task/checks.js'
import {foldMessage} from '../task/error-group.js'
import {InvalidOptionError} from '../task/errors.js'
import type {TaskFilter} from '../task/filter.js'
import type {PageOptions} from '../task/operation-options.js'
import type {TaskDetail, TaskRecord} from '../task/record.js'
import type {ErrorGroup, TaskPage} from '../task/reports.js'
import {UNSUCCESSFUL_STATUSES} from '../task/status.js'
import {quote} from '../task/text.js'
import {explainWait} from './explain.js'
import {BATCH_SIZE, scanCursors, sourcesOf, splitBySize} from './scan.js'
import {thresholdsOf, toSelection} from './selecting.js'

const PAGE_SIZE = 50
/** A page ends early rather than hold more bytes of payloads than this. */
const PAGE_BYTES = 32 * 1024 * 1024

export async function getTask(context: OperationContext, id: TaskId): Promise<TaskDetail | undefined> {
  const ids = [checkId(id)]
  const state = await context.run(readQueueState)
  const [task] = await context.run(readStoredTasks, {thresholds: thresholdsOf(context, state)}, ids)
  return task && {...task, waiting: await explainWait(context, state, task)}
}

export async function listTasks(
  context: OperationContext,
  filter: TaskFilter,
  options: PageOptions,
  argumentLength?: number,
): Promise<TaskPage> {
  checkOptionNames(options, ['limit', 'before'], 'listTasks')
  const limit = checkInteger(options.limit ?? PAGE_SIZE, 'limit', 1)
  const after = options.before === undefined ? undefined : parseCursor(options.before)
  return readPage(context, filter, {limit, offset: 0, maxBytes: PAGE_BYTES, after, argumentLength})
}

export async function queryUnsuccessfulTasks(
  context: OperationContext,
  options: {limit?: number; offset?: number},
): Promise<TaskRecord[]> {
  checkOptionNames(options, ['limit', 'offset'], 'queryUnsuccessfulTasks')
  const limit = checkInteger(options.limit ?? PAGE_SIZE, 'limit', 1)
  const offset = checkInteger(options.offset ?? 0, 'offset', 0)
  // The caller goes on by offset, so a page that ended early would make it miss tasks.
  const page = {limit, offset, maxBytes: Number.POSITIVE_INFINITY}
  return (await readPage(context, {status: UNSUCCESSFUL_STATUSES}, page)).tasks
}

interface PageRequest {
  limit: number
  offset: number
  maxBytes: number
  after?: Cursor
  argumentLength?: number
}

async function readPage(context: OperationContext, filter: TaskFilter, request: PageRequest): Promise<TaskPage> {
  const {limit, offset, maxBytes, after, argumentLength} = request
  const {run} = context
  const selection = await toSelection(context, filter)
  const end = offset + limit
  const tasks: TaskRecord[] = []
  let seen = 0
  let bytes = 0
  let last: Cursor | undefined
  const pageWithNext = (): TaskPage => ({
    tasks,
    next: last ? `${last.stamp.toString(36).replace('-', '_')}.${last.id}` : null,
  })
  // One more than the page is read, to learn whether there is another.
  for await (const cursors of scanCursors(run, selection, Math.min(end + 1, BATCH_SIZE), after)) {
    for (const part of await partsToRead(run, cursors.slice(Math.max(0, offset - seen), end - seen), argumentLength)) {
      bytes += part.bytes
      if (last && bytes > maxBytes) return pageWithNext()
      tasks.push(...(await run(readRecords, selection, idsOf(part.cursors), argumentLength)))
      last = part.cursors.at(-1)
    }
    seen += cursors.length
    if (seen > end) return pageWithNext()
  }
  return {tasks, next: null}
}

/** Splits the tasks by size. If `argumentLength` is given, the arguments are short and need no splitting. */
async function partsToRead(run: Run, cursors: Cursor[], argumentLength?: number): ReturnType<typeof splitBySize> {
  return argumentLength === undefined || cursors.length === 0
    ? splitBySize(run, cursors, 'record')
    : [{cursors, bytes: 0}]
}

function parseCursor(cursor: string): Cursor {
  const [, stamp, id] = /^(_?[\da-z]{1,9})\.(\d{1,19})$/.exec(String(cursor)) ?? []
  if (stamp === undefined || id === undefined) {
    throw new InvalidOptionError(
      `before: ${quote(cursor)} is not a place in a list. Use the one that the last page gave.`,
    )
  }
  return {stamp: Number.parseInt(stamp.replace('_', '-'), 36), id: checkId(id)}
}

export async function* iterateTasks(
  context: OperationContext,
  filter: TaskFilter,
  argumentLength?: number,
): AsyncGenerator<TaskRecord> {
  const {run} = context
  const selection = await toSelection(context, filter)
  for await (const batch of scanCursors(run, selection)) {
    for (const {cursors} of await partsToRead(run, batch, argumentLength))
      yield* await run(readRecords, selection, idsOf(cursors), argumentLength)
  }
}

export async function countTasks(context: OperationContext, filter: TaskFilter): Promise<number> {
  const selection = await toSelection(context, filter)
  let count = 0
  for (const source of sourcesOf(selection)) count += await context.run(countMatches, selection, source)
  return count
}

/** Returns the largest group first. */
export async function listErrors(context: OperationContext, filter: TaskFilter): Promise<ErrorGroup[]> {
  const selection = await toSelection(context, filter, 'failed')
  const groups = new Map<string, ErrorTally & {keys: Set<string>}>()
  for (const source of sourcesOf(selection)) {
    for (const tally of await context.run(tallyErrors, selection, source)) {
      const group = groups.get(tally.errorGroup) ?? {...tally, count: 0, keys: new Set<string>()}
      group.count += tally.count
      group.keys.add(tally.key)
      if (tally.firstAt < group.firstAt) group.firstAt = tally.firstAt
      if (tally.lastAt > group.lastAt) Object.assign(group, {lastAt: tally.lastAt, exampleId: tally.exampleId})
      groups.set(tally.errorGroup, group)
    }
  }
  const ranked = [...groups.values()].sort((left, right) => right.count - left.count || +right.lastAt - +left.lastAt)
  const examples = await context.run(
    readLastErrors,
    ranked.map(({exampleId}) => exampleId),
  )
  return ranked.map(({errorGroup, count, keys, firstAt, lastAt, exampleId}) => {
    const error = examples.get(exampleId) ?? null
    const pattern = error === null ? '(no error was stored)' : foldMessage(error)
    return {errorGroup, pattern, count, keys: [...keys].sort(), firstAt, lastAt, example: {id: exampleId, error}}
  })
}
