import {InvalidArgumentError, InvalidOptionError} from '../../../task/errors.js'
import {quote} from '../../../task/text.js'
import {LineError} from '../line-error.js'
import {findRowNames, type RowNames} from './row-names.js'
import {type Row, sampleRows} from './rows.js'

const DELIMITERS = [',', ';', '\t', '|']
const DELIMITER_NAMES = new Map(
  Object.entries({comma: ',', semicolon: ';', tab: '\t', '\\t': '\t', pipe: '|', space: ' '}),
)
const SAMPLE_ROWS = 100
// Email addresses, URLs and UUIDs.
const ADDRESS = /^[^\s@]+@[^\s@.]+\.\S+$|^https?:\/\/|^[\da-f]{8}(-[\da-f]{4}){3}-/i
// Numbers, dates and times, and everything that ADDRESS matches.
const VALUE = new RegExp(`${/^[-+$€£]?\d[\d.,:/ TZ+-]*%?$/.source}|${ADDRESS.source}`, 'i')
// R's write.table separates quoted cells with spaces. A backslash would be one of its escapes, which CSV lacks.
const SPACED_QUOTES = /^\s*"[^"\n]*"( "[^"\n]*")*\n"[^"\n]*" [^\s,;|][^\\]*$/
const MISSING = /^(|-|\?|n\/?a|null|none|nan|unknown)$/i

export interface Layout {
  delimiter: string
  headerLine: number
  /** How many cells the header has. */
  width: number
  rowNames: RowNames | undefined
}

export interface LayoutHints {
  delimiter?: string
  headerLine?: number
  /** The delimiter to use if the sample does not decide it. */
  usualDelimiter: string
  /** Whether the task's schema has a field of this name. */
  isField(name: string): boolean
}

export function parseDelimiter(text: string): string {
  const delimiter = DELIMITER_NAMES.get(text.toLowerCase()) ?? text
  if (/^[^"\r\n]$/u.test(delimiter)) return delimiter
  throw new InvalidOptionError(`--delimiter: ${quote(text)} is not one character, or tab, comma, semicolon or pipe.`)
}

/** Finds the delimiter and the header line from the first lines. Throws if they are ambiguous. */
export function findLayout(sample: string, hints: LayoutHints): Layout {
  const [excelLine, excelDelimiter] = /^"?sep=(.)"?\n/i.exec(sample) ?? []
  const skipped = hints.headerLine === undefined ? Number(excelLine !== undefined) : hints.headerLine - 1
  const text = sample
    .split('\n')
    .map((line, index) => (index < skipped ? '' : line))
    .join('\n')
  const delimiter = hints.delimiter ?? excelDelimiter ?? findDelimiter(text, hints.usualDelimiter)
  const rows = sampleRows(text, delimiter, SAMPLE_ROWS)
  const rowNames = findRowNames(rows, text, delimiter)
  if (rowNames) for (const row of rows.slice(rowNames === 'unlisted' ? 1 : 0)) row.cells.shift()
  const header = hints.headerLine === undefined ? findHeader(rows, hints) : rows[0]
  const headerLine = hints.headerLine ?? header?.line ?? skipped + 1
  return {delimiter, headerLine, width: header?.cells.length ?? 0, rowNames: header === rows[0] ? rowNames : undefined}
}

/** Returns the delimiter that gives the most rows the same number of cells. */
function findDelimiter(text: string, usual: string): string {
  if (SPACED_QUOTES.test(text)) return ' '
  const [best, second] = DELIMITERS.map((delimiter) => {
    const rows = sampleRows(text, delimiter, SAMPLE_ROWS)
    const split = rows.filter(({cells}) => cells.length > 1)
    const isLikely = split[0] === rows[0] || split.length * 2 > rows.length
    const {count} = commonestWidth(split)
    // With a wrong delimiter, the lines of a quoted cell count as rows, and could outnumber the real ones.
    const fitsEveryRow = count > 1 && count === rows.length && rows.some(({cells}) => cells.join().includes('\n'))
    return {delimiter, score: fitsEveryRow ? SAMPLE_ROWS + 1 : isLikely ? count : 0}
  }).sort((a, b) => b.score - a.score || Number(b.delimiter === usual) - Number(a.delimiter === usual))
  if (!best?.score) return usual
  if (best.score !== second?.score || best.delimiter === '\t') return best.delimiter
  const choice = `${quote(best.delimiter)} or by ${quote(second.delimiter)}`
  throw new InvalidArgumentError(`The cells could be separated by ${choice}. Say which with --delimiter.`)
}

function commonestWidth(rows: Row[]): {width: number; count: number} {
  const counts = new Map<number, number>()
  for (const {cells} of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1)
  const [width = 0, count = 0] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? []
  return {width, count}
}

function findHeader(rows: Row[], {isField}: LayoutHints): Row | undefined {
  if (rows[0]?.cells[0]?.startsWith('```'))
    throw new LineError(rows[0].line, 'This is a Markdown code fence. Remove it.')
  const index = rowNamingFields(rows, isField) ?? rowBelowTitle(rows) ?? 0
  const [header, next, ...others] = rows.slice(index)
  if (!header) return undefined
  const asItIs = `To read the file as it is, pass --header-line ${header.line}.`
  if (next && isNameValueList([header, next, ...others])) {
    const cause = "Each line looks like a name and its value, as in psql's expanded output. Write one record a row."
    throw new LineError(header.line, `${cause} ${asItIs}`)
  }
  refuseValueAsName(header, {isField})
  if (header.cells.length === 1 && /\S {2,}\S/.test(header.cells[0] ?? '')) {
    throw new LineError(header.line, `The columns are aligned with spaces. Export them as CSV. ${asItIs}`)
  }
  if (next?.cells.every((cell, column) => /^-{2,}$/.test(cell) && cell.length >= (header.cells[column]?.length ?? 0))) {
    throw new LineError(next.line, `This row only underlines the header. Remove it. ${asItIs}`)
  }
  if (next && isSecondHeader(next, others)) {
    const cause = 'This row looks like a second header or a row of units. Keep one header row.'
    throw new LineError(next.line, `${cause} If a title is above it, pass --header-line ${next.line}. ${asItIs}`)
  }
  if (next && !header.cells.some(isField) && namesItsColumn(next, others)) {
    const cause = `This row looks like the header, below a title. If it is, pass --header-line ${next.line}.`
    throw new LineError(next.line, `${cause} ${asItIs}`)
  }
  return header
}

export function refuseValueAsName({line, cells}: Row, {isField}: Pick<LayoutHints, 'isField'>): void {
  const value = cells.find((cell) => VALUE.test(cell) && !isField(cell))
  if (value === undefined) return
  const cause = `The first row must name the columns, but ${quote(value)} looks like a value.`
  const advice =
    cells.length === 1
      ? 'For a string a line, pass --format lines. Otherwise add a header.'
      : 'Add a header, or name its line with --header-line.'
  throw new LineError(line, `${cause} ${advice} To read the file as it is, pass --header-line ${line}.`)
}

/** True if there are two columns, and the first repeats the same names over and over, starting in the header. */
function isNameValueList(rows: Row[]): boolean {
  const names = rows.map(({cells}) => cells[0])
  const period = names.indexOf(names[0], 1)
  // A table that was appended to itself repeats its whole header, and has its own message.
  if (rows[0]?.cells.length !== 2 || !names[0] || period === -1) return false
  return rows[period]?.cells[1] !== rows[0].cells[1] && names.every((name, index) => name === names[index % period])
}

/** Returns the index of the first row that is as wide as the table and made up mostly of the schema's field names. */
function rowNamingFields(rows: Row[], isField: (name: string) => boolean): number | undefined {
  // Only the first row that names a field can be the header. A later one is more likely to be data.
  const index = rows.findIndex(({cells}) => cells.some(isField))
  const row = rows[index]
  if (!row || index === 0) return row && 0
  const isAsWide = row.cells.length === commonestWidth(rows.slice(index)).width
  return isAsWide && row.cells.filter(isField).length * 2 > countFilled(row) ? index : undefined
}

/** Returns the index of the first row that fills every column, if all rows above it are titles or comments. */
function rowBelowTitle(rows: Row[]): number | undefined {
  const {width} = commonestWidth(rows)
  const isComment = ({cells}: Row): boolean => /^#(TYPE)? /.test(cells[0] ?? '')
  const table = rows.filter((row) => row.cells.length === width || !isComment(row))
  const fullest = Math.max(...table.map(countFilled))
  const index = rows.findIndex((row) => table.includes(row) && countFilled(row) === fullest)
  const [above, header] = [rows[index - 1], rows[index]]
  if (!above || !header || index === rows.length - 1) return undefined
  const isSetApart = header.line > above.line + 1
  // A single cell directly above could be a one-column header. It is a title only if it is padded to full width.
  const isTitle = (row: Row): boolean =>
    isComment(row) ||
    (countFilled(row) === 1 && (isSetApart || (row.cells.length === header.cells.length && fullest > 2)))
  return rows.slice(0, index).every(isTitle) ? index : undefined
}

/** True if the row has words in columns that otherwise hold only values. One word may just be a missing value. */
function isSecondHeader({cells}: Row, below: Row[]): boolean {
  if (below.length < 2 || cells.some((cell) => VALUE.test(cell))) return false
  const words = cells.filter(
    (cell, column) => !MISSING.test(cell) && below.every((row) => VALUE.test(row.cells[column] ?? '')),
  )
  return words.length > 1 || (words.length === 1 && cells.some((cell) => cell === '' || /^[([]/.test(cell)))
}

/** True if a word in the row stands above a column of addresses, or above the values of a one-column table. */
export function namesItsColumn({cells}: Row, below: Row[]): boolean {
  if (below.length === 0 || cells.some((cell) => VALUE.test(cell))) return false
  const kind = cells.length === 1 ? VALUE : ADDRESS
  return cells.some((cell, column) => !MISSING.test(cell) && below.every((row) => kind.test(row.cells[column] ?? '')))
}

function countFilled({cells}: Row): number {
  return cells.filter((cell) => cell !== '').length
}
