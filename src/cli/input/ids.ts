import {checkId} from '../../task/checks.js'
import {InvalidOptionError} from '../../task/errors.js'
import {quote} from '../../task/text.js'
import {decodeUnicode} from './encoding.js'
import {errorAtLine, LineError} from './line-error.js'
import {type Line, sampleLines} from './lines.js'

export const MAX_RANGE_SIZE = 100_000
const MAX_IDS = 1_000_000
const MAX_STDIN_BYTES = 32 * 1024 * 1024

const USE_FILTERS = 'Select that many tasks with filters such as --key and --since.'
// Quotes and brackets also separate ids, so that a JSON array or a spreadsheet's column can be piped in.
const WORDS = /[^\s,;"'[\]]+/g
const GROUPED = /(?<=")\d{1,3}(?:[, ]\d{3})+(?=")|(?<!\d)\d{1,3}(?:['\u00a0\u2009\u202f]\d{3})+(?!\d)/
const GROUPED_IN_COLUMN = /^\d{1,3}(?:[, ]\d{3})+$/
// `inspect errors --format ids` prints these. A group always has a letter.
const ERROR_GROUP = /^((?!\d{8})[\da-f]{8}|none)$/
const NOT_A_LIST = 'Give one id a line, or put a header above the columns that names one of them "id".'

/**
 * Reads ids and ranges (`1,2 7-9`), without repeats and in the order given. The value `-` stands for standard input,
 * which may be empty, or a table with a column headed `id`.
 */
export async function readIds(values: string[], stdin?: AsyncIterable<Buffer>): Promise<string[]> {
  const ids = new IdSet()
  for (const value of values) {
    if (value.trim() === '-') await addPiped(await readAll(stdin ?? process.stdin), ids)
    else await addGiven(value, ids)
  }
  return [...ids.all]
}

function errorGroupAsId(group: string): InvalidOptionError {
  const cause = `${quote(group)} is an error group, as "inspect errors" prints it, not a task id.`
  return new InvalidOptionError(`${cause} Select its tasks with --error-group ${group} instead of --ids.`)
}

async function addGiven(value: string, ids: IdSet): Promise<void> {
  if (!value.match(WORDS)) throw new InvalidOptionError('No id was given. Write ids like 1,2,7-9.')
  // A value of several lines comes from --ids "$(command)", so it may be a table too.
  if (/[\n\t]/.test(value.trim())) return await addPiped(value, ids, '--ids')
  refuseGrouping(value, false)
  ids.addList(value)
}

async function addPiped(raw: string, ids: IdSet, source = 'Standard input'): Promise<void> {
  const text = raw.replace(/\r\n?/g, '\n')
  try {
    // Loaded late, so that a plain list does not wait for the table parsers.
    const mayBeTable = /\p{L}|--|─/u.test(text) && !/^\s*[[{]/.test(text)
    const column = mayBeTable ? await (await import('./table/ids.js')).readIdColumn(text) : undefined
    if (!column) return addLines(text, ids)
    for (const {line, text: cell} of column) atLine(line, () => ids.addCell(cell))
  } catch (cause) {
    const location = cause instanceof LineError ? `${source}, line ${cause.line}` : source
    // The table parsers also advise flags that only `enqueue` has.
    const message = (cause as Error).message.replace(/ [A-Z][^.]*--(header-line|delimiter|format lines)[^.]*\./g, '')
    throw new InvalidOptionError(`${location}: ${message}`, {cause})
  }
}

function addLines(given: string, ids: IdSet): void {
  const text = withoutHeading(given)
  const lines = sampleLines(text, Number.POSITIVE_INFINITY)
  const isBelowHeading = text !== given && /^\s*[^\d\n]+\n/.test(given)
  for (const {line, text: list} of lines) {
    atLine(line, () => {
      refuseGrouping(list, text !== given || lines.length > 1)
      ids.addList(list, line === 1 ? ' Give ids alone, as "inspect tasks" prints them with --format ids.' : '')
    })
  }
  const row = findTableRow(text, lines, isBelowHeading)
  if (row) throw new LineError(row.line, `${quote(row.text.trim())} looks like a row of a table. ${NOT_A_LIST}`)
}

/** Returns a line whose numbers seem to be the cells of a row. Read as a list, its other columns would become ids. */
function findTableRow(text: string, lines: Line[], isBelowHeading: boolean): Line | undefined {
  const isOneArray = /^\s*\[[^[\]]*\]\s*$/.test(text)
  if (isOneArray) return undefined
  const cellCount = (line: Line): number =>
    joinRanges(line.text)
      .trimStart()
      .split(/\s*[,;]\s*|\s+/).length
  const lists = lines.filter((line) => (joinRanges(line.text).match(WORDS)?.length ?? 0) > 1)
  if (lists.length === 0) return undefined
  const linesByCellCount = new Map<number, number>()
  for (const count of lines.map(cellCount)) linesByCellCount.set(count, (linesByCellCount.get(count) ?? 0) + 1)
  const isRow = (line: Line): boolean =>
    isBelowHeading ||
    /\S\s*\t\s*\S|\[/.test(line.text) ||
    (lines.length > 1 && /\d {2,}\d/.test(line.text)) ||
    (linesByCellCount.get(cellCount(line)) ?? 0) > 1
  return lists.find(isRow)
}

function atLine(line: number, read: () => void): void {
  try {
    read()
  } catch (error) {
    throw errorAtLine(line, error)
  }
}

/** A spreadsheet may show the id 1234 as 1,234. Read as a list, that would act on tasks 1 and 234. */
function refuseGrouping(line: string, isColumn: boolean): void {
  const [grouped] = GROUPED.exec(line) ?? (isColumn ? GROUPED_IN_COLUMN.exec(line.trim()) : null) ?? []
  if (!grouped) return
  throw new InvalidOptionError(
    `${quote(grouped)} may be one id or several. Write one id a line, without digit grouping.`,
  )
}

class IdSet {
  readonly all = new Set<string>()
  /** Repeats count too, so that the limit also bounds the work. */
  private given = 0

  /** `advice` is added to the error for a word that has letters. */
  addList(list: string, advice = ''): void {
    for (const [word] of joinRanges(list).matchAll(WORDS)) {
      const [, from = word, to = from] = /^(\d+)-(\d+)$/.exec(word) ?? []
      const [first, last] = [parseId(from, advice), parseId(to)]
      if (last < first) throw new InvalidOptionError(`The range ${word} runs backwards. Write it like 7-9.`)
      if (last - first >= MAX_RANGE_SIZE) {
        throw new InvalidOptionError(`The range ${word} holds more than 100,000 ids. ${USE_FILTERS}`)
      }
      for (let id = first; id <= last; id++) this.add(id)
    }
  }

  addCell(cell: string): void {
    refuseGrouping(cell, true)
    this.add(parseId(cell))
  }

  private add(id: bigint): void {
    if (++this.given > MAX_IDS) throw new InvalidOptionError(`More than 1,000,000 ids were given. ${USE_FILTERS}`)
    this.all.add(String(id))
  }
}

/** Writes `7 - 9`, `7–9` and `7..9` as `7-9`. */
function joinRanges(list: string): string {
  return list.replace(/(?<=\d) ?(?:[-–]|\.\.) ?(?=\d)/g, '-')
}

function parseId(word: string, advice = ''): bigint {
  if (ERROR_GROUP.test(word)) throw errorGroupAsId(word)
  if (advice && /[a-z{]/i.test(word)) throw new InvalidOptionError(`${quote(word)} is not a task id.${advice}`)
  // Read as a list, 12,034 would act on tasks 12 and 34.
  if (/^0\d+$/.test(word)) {
    throw new InvalidOptionError(`${quote(word)} is not a task id. Write ids without leading zeros or digit grouping.`)
  }
  return BigInt(checkId(word))
}

function withoutHeading(text: string): string {
  return text.replace(/^(\s*)"?(?:task[ _]?)?ids?\b"?/i, '$1')
}

async function readAll(stream: AsyncIterable<Buffer>): Promise<string> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of stream) {
    size += chunk.length
    if (size > MAX_STDIN_BYTES) throw new InvalidOptionError(`Standard input is larger than 32 MiB. ${USE_FILTERS}`)
    chunks.push(chunk)
  }
  return decodeUnicode(Buffer.concat(chunks))
}
