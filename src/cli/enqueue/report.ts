import type {RunOptions} from '../../task/run-options.js'
import {quote} from '../../task/text.js'
import type {Records} from '../input/records.js'
import type {Spool} from '../input/spool.js'
import {storedJson, toJson} from '../output/json.js'
import {note, write} from '../output/streams.js'
import {formatCount, plural} from '../output/text.js'
import type {EnqueueFlags} from './request.js'

const PREVIEW_ON_TERMINAL = 10
const FORMAT_NAMES: Record<string, string> = {table: 'a printed table', lines: 'lines', mysql: 'batch output of mysql'}

export async function announce(key: string, ids: Spool, {uniqueKey, runAt}: RunOptions): Promise<void> {
  const {value: [first] = []} = await ids.batches().next()
  const what = ids.count === 1 ? `task ${first}` : plural(ids.count, 'task')
  const when = runAt ? `, due at ${runAt.toISOString()}` : ''
  const uniqueKeyNote =
    uniqueKey === undefined ? '' : ' Where a unique key was taken, the id is that of the task that has it.'
  note(`Enqueued ${what} with the key ${quote(key)}${when}.${uniqueKeyNote}`)
}

export async function printIds(key: string, ids: Spool, {json}: EnqueueFlags): Promise<void> {
  if (!json) return await printLines(ids, (id) => id)
  await openJsonReport(key, ids)
  await write('}\n')
}

/** Prints the JSON report without its closing brace, so that the caller can add members. */
export async function openJsonReport(key: string, ids: Spool): Promise<void> {
  await write('{"ids":')
  await printArray(ids, (id) => `"${id}"`)
  await write(`,"key":${toJson(key)},"count":${ids.count}`)
}

/** Prints the records of a dry run as JSON Lines, which `enqueue --file` can read again. */
export async function printPreview(
  key: string,
  records: Spool,
  readAs: Records['readAs'] | undefined,
  {json}: EnqueueFlags,
): Promise<void> {
  const {count} = records
  if (json) {
    await write(`${toJson({ids: [], key, count, dryRun: true, ...readAs}).slice(0, -1)},"arguments":`)
    await printArray(records, storedJson)
    await write('}\n')
  } else if (process.stdout.isTTY && count > PREVIEW_ON_TERMINAL) {
    await printLines(records, storedJson, PREVIEW_ON_TERMINAL)
    note(`… and ${formatCount(count - PREVIEW_ON_TERMINAL)} more. Pipe the output to see them all.`)
  } else await printLines(records, storedJson)
  if (readAs) note(`Read as ${describe(readAs)}.`)
  note(`Dry run: would enqueue ${plural(count, 'task')} with the key ${quote(key)}.`)
}

function describe({format, encoding, delimiter, headerLine}: Records['readAs']): string {
  const separator = delimiter === undefined ? '' : `, separated by ${quote(delimiter)}`
  const header = headerLine === undefined ? '' : `, with the header on line ${headerLine}`
  return `${FORMAT_NAMES[format] ?? format.toUpperCase()} in ${encoding.toUpperCase()}${separator}${header}`
}

async function printLines(spool: Spool, show: (text: string) => string, limit = spool.count): Promise<void> {
  let left = limit
  for await (const texts of spool.batches()) {
    const isOpen = await write(`${texts.slice(0, left).map(show).join('\n')}\n`)
    left -= texts.length
    if (!isOpen || left <= 0) return
  }
}

async function printArray(spool: Spool, show: (text: string) => string): Promise<void> {
  let separator = ''
  await write('[')
  for await (const texts of spool.batches()) {
    if (!(await write(separator + texts.map(show).join(',')))) return
    separator = ','
  }
  await write(']')
}
