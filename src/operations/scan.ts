import {compareIds, idsOf, inChunks} from '../database/fragments.js'
import {type Cursor, findCursors, type Source} from '../store/lists.js'
import {readSizes} from '../store/records.js'
import {ABNORMAL_STATUSES, type Selection} from '../store/selection.js'
import type {Run} from '../store/store.js'
import {nextTurn} from '../task/host.js'
import {TASK_STATUSES} from '../task/status.js'

/** How many tasks one statement reads or changes. It bounds how long a lock is held. */
export const BATCH_SIZE = 500
/** How many bytes of payloads one statement reads. It bounds memory. */
const BATCH_BYTES = 8 * 1024 * 1024

/** Returns the sources that together hold all tasks of a selection. */
export function sourcesOf({ids, statuses = TASK_STATUSES, abnormal}: Selection): Source[] {
  if (ids) return [...inChunks(ids, BATCH_SIZE)]
  return statuses.filter((status) => !abnormal || ABNORMAL_STATUSES.includes(status))
}

function newestFirst(left: Cursor, right: Cursor): number {
  return right.stamp - left.stamp || compareIds(right.id, left.id)
}

/**
 * Yields the selection's tasks in batches, the most recently changed first. Each status is read along its own index
 * and merged here, so no page costs more for being far down the list. A task that changes meanwhile moves to the top,
 * and so is never met twice.
 */
export async function* scanCursors(
  run: Run,
  selection: Selection,
  size = BATCH_SIZE,
  after?: Cursor,
): AsyncGenerator<Cursor[]> {
  const readers = sourcesOf(selection).map((source) => ({source, after, ahead: [] as Cursor[], exhausted: false}))
  for (;;) {
    for (const reader of readers) {
      if (reader.exhausted || reader.ahead.length >= size) continue
      const found = await run(findCursors, selection, reader.source, size, reader.after)
      reader.ahead = reader.ahead.concat(found)
      reader.after = found.at(-1)
      reader.exhausted = found.length < size
    }
    const batch = readers
      .flatMap(({ahead}) => ahead)
      .sort(newestFirst)
      .slice(0, size)
    if (batch.length === 0) return
    const given = new Set(batch)
    for (const reader of readers) reader.ahead = reader.ahead.filter((place) => !given.has(place))
    yield batch
    // An embedded database answers at once, and a long scan would otherwise keep timers and Ctrl-C waiting.
    await nextTurn()
  }
}

/** Splits a batch so that each part's payloads have at most `BATCH_BYTES`. A larger task is a part by itself. */
export async function splitBySize(
  run: Run,
  batch: readonly Cursor[],
  form: 'record' | 'stored',
): Promise<Array<{cursors: Cursor[]; bytes: number}>> {
  if (batch.length === 0) return []
  const sizes = await run(readSizes, idsOf(batch), form)
  const parts: Array<{cursors: Cursor[]; bytes: number}> = []
  for (const cursor of batch) {
    const bytes = sizes.get(cursor.id) ?? 0
    const part = parts.at(-1)
    if (!part || part.bytes + bytes > BATCH_BYTES) parts.push({cursors: [cursor], bytes})
    else {
      part.cursors.push(cursor)
      part.bytes += bytes
    }
  }
  return parts
}
