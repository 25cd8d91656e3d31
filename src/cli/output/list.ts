import {setImmediate} from 'node:timers/promises'
import {toJson} from './json.js'
import {write} from './streams.js'
import {safeLines} from './text.js'

export const LIST_FORMATS = ['table', 'json', 'jsonl', 'csv', 'ids'] as const
export type ListFormat = (typeof LIST_FORMATS)[number]

/** How one kind of item looks in each format. */
export interface ListShape<Item> {
  /** The heading, then the rows. */
  table(items: Item[]): Promise<string[]>
  csv: Record<string, (item: Item) => unknown>
  id(item: Item): string
}

export interface ListOptions {
  signal?: AbortSignal
  onProgress?(count: number): void
}

const TABLE_ROWS = 200
const CHUNK_LENGTH = 64 * 1024

/** Writes items with backpressure, and stops if the pipe is closed. Returns the number of items written. */
export async function writeList<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  format: ListFormat,
  shape: ListShape<Item>,
  {signal, onProgress}: ListOptions = {},
): Promise<number> {
  const getters = Object.values(shape.csv)
  let count = 0
  let rows: Item[] = []
  let text = format === 'csv' ? `${csvLine(Object.keys(shape.csv))}\n` : ''
  const flush = async (): Promise<boolean> => {
    if (rows.length > 0) {
      // Column widths may change between batches, so a terminal gets the heading again. A pipe gets it once.
      const hasHeading = count === rows.length || process.stdout.isTTY
      text = `${(await shape.table(rows)).slice(hasHeading ? 0 : 1).join('\n')}\n`
    }
    const chunk = text
    ;[rows, text] = [[], '']
    return write(chunk)
  }
  for await (const item of items) {
    if (format === 'table') rows.push(item)
    else if (format === 'json') text += `${count === 0 ? '[' : ','}\n${toJson(item)}`
    else if (format === 'jsonl') text += `${toJson(item)}\n`
    else if (format === 'csv') text += `${csvLine(getters.map((get) => get(item)))}\n`
    else text += `${shape.id(item)}\n`
    count++
    if (rows.length < TABLE_ROWS && text.length < CHUNK_LENGTH) continue
    if (!(await flush())) return count
    onProgress?.(count)
    // Reading SQLite and writing a file are both synchronous. Yield to the event loop, so that Ctrl-C is handled.
    await setImmediate()
    if (signal?.aborted) break
  }
  if (format === 'json') text += count === 0 ? '[]\n' : '\n]\n'
  await flush()
  return count
}

// A spreadsheet runs a cell as a formula if it starts with one of these characters or their full-width forms.
const FORMULA = /^\s*[=+\-@＝＋－＠]/

function csvLine(values: readonly unknown[]): string {
  return values.map(csvCell).join(',')
}

function csvCell(value: unknown): string {
  if (value === null || value === undefined) return ''
  if (value instanceof Date) return value.toISOString()
  if (typeof value === 'number' || typeof value === 'boolean') return String(value)
  // A spreadsheet that splits at semicolons starts a new cell after each `;` or line break, so guard every part.
  const text = safeLines(String(value)).replace(/[^;\n]+/g, (part) => (FORMULA.test(part) ? `'${part}` : part))
  return /[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}
