/** Decides which kind of table the input is, and gives every kind the same form: a header row, then rows of cells. */
import {quote} from '../../../task/text.js'
import {LineError} from '../line-error.js'
import {type Line, sampleLines} from '../lines.js'
import {expandedRows, findExpandedLayout} from './expanded.js'
import {Footer, rowCountIn} from './footer.js'
import {findLayout, type LayoutHints, refuseValueAsName} from './layout.js'
import {batchRows, looksEscaped} from './mysql-batch.js'
import {type Row, readRows} from './rows.js'
import {findRuledLayout, isRule, ruledRows} from './ruled.js'

const SAMPLE_LINES = 20
const UNREADABLE: ReadonlyArray<readonly [firstLine: RegExp, what: string]> = [
  [/^\s*<(table|tr|\?xml|!doctype|html)\b/i, 'HTML or XML'],
  [/^(INSERT INTO .*VALUES|PRAGMA foreign_keys=|-- (MySQL|MariaDB|PostgreSQL database) dump)/, 'SQL'],
  [/^'[^']*'(,'[^']*')+$/, 'a list of SQL literals, as in the quote mode of sqlite3'],
  [/^\* Record 1\s*$/, "psql's expanded output without borders"],
  // biome-ignore lint/suspicious/noControlCharactersInRegex: these are the separators of that mode
  [/[\x1e\x1f]/, 'in the ascii mode of sqlite3'],
]

export interface Table {
  format: 'csv' | 'tsv' | 'mysql' | 'table'
  delimiter?: string
  headerLine: number
  /** True if the input may just as well be a list without a header. */
  mayBeList: boolean
  /** The header, then the rows that are not blank. */
  rows: AsyncGenerator<Row[]>
}

export interface TableHints extends LayoutHints {
  /** The format that the user named with --format. */
  format?: string | undefined
  warn(message: string): void
}

export function openTable(sample: string, chunks: AsyncIterable<string>, hints: TableHints): Table {
  const lines = sampleLines(sample, SAMPLE_LINES + (hints.headerLine ?? 0))
  if (hints.format === 'mysql') {
    const [first] = lines
    if (first && !hints.headerLine) checkBatchHeader(first, hints)
    const headerLine = hints.headerLine ?? first?.line ?? 1
    return {format: 'mysql', headerLine, mayBeList: false, rows: withoutFooter(batchRows(chunks, headerLine))}
  }
  const printed = (hints.delimiter ?? '|') === '|' ? openPrintedTable(lines, chunks, hints) : undefined
  if (printed) return printed
  if (hints.headerLine === undefined && hints.delimiter === undefined) refuseUnreadable(lines)

  const allLines = sample.split('\n')
  const footerAt = allLines.findIndex((text) => rowCountIn(text) !== undefined)
  const body = footerAt === -1 ? sample : allLines.slice(0, footerAt).join('\n')
  const {delimiter, headerLine, width, rowNames} = findLayout(body, hints)
  let rows = withoutFooter(readRows(chunks, delimiter, headerLine))
  if (rowNames) {
    hints.warn('Skipped the first column, which has no name: it looks like the index of pandas or the row names of R.')
    const keepsFirstCell = (row: Row): boolean => rowNames === 'unlisted' && row.line === headerLine
    rows = mapRows(rows, (row) => (keepsFirstCell(row) ? row : {line: row.line, cells: row.cells.slice(1)}))
  }
  if (delimiter === '\t' && hints.format === undefined) rows = warnOfEscapes(rows, hints.warn)
  const mayBeList = width < 2 && footerAt === -1 && !rowNames
  return {format: delimiter === '\t' ? 'tsv' : 'csv', delimiter, headerLine, mayBeList, rows}
}

/** True if the text starts with a table that a client drew, or has a footer such as `(2 rows)`. */
export function isPrintedTable(sample: string): boolean {
  const lines = sampleLines(sample, Number.POSITIVE_INFINITY)
  const first = lines.slice(0, SAMPLE_LINES)
  return (
    Boolean(findExpandedLayout(first) ?? findRuledLayout(first)) ||
    lines.some(({text}) => rowCountIn(text) !== undefined)
  )
}

function openPrintedTable(lines: Line[], chunks: AsyncIterable<string>, hints: TableHints): Table | undefined {
  const {headerLine, warn} = hints
  const expanded = headerLine === undefined ? findExpandedLayout(lines) : undefined
  const table = {format: 'table', mayBeList: false} as const
  if (expanded) return {...table, headerLine: expanded.headerLine, rows: expandedRows(chunks, expanded)}
  // The line above a named header may be the top of its box.
  const isNearHeader = ({line, text}: Line): boolean =>
    line >= (headerLine ?? 0) || (line + 1 === headerLine && !/[\p{L}\d]/u.test(text))
  const ruled = findRuledLayout(lines.filter(isNearHeader))
  if (!ruled || (headerLine ?? ruled.headerLine) !== ruled.headerLine) return undefined
  return {...table, headerLine: ruled.headerLine, rows: ruledRows(chunks, ruled, warn)}
}

function checkBatchHeader({line, text}: Line, hints: TableHints): void {
  refuseValueAsName({line, cells: text.split('\t')}, hints)
  if (!/^"|^[^\t(]*[,;|][^\t]*$/.test(text) && !isRule(text)) return
  throw new LineError(
    line,
    'This is not batch output, which has tabs between its cells and no quotes. Leave out --format.',
  )
}

function refuseUnreadable(lines: Line[]): void {
  const [first] = lines
  if (!first) return
  const [, what] = UNREADABLE.find(([pattern]) => pattern.test(first.text)) ?? []
  if (what) throw new LineError(first.line, `This is ${what}, which cannot be read. Export the rows as CSV or JSON.`)
  if (lines.every(({text}) => /^ .* [|│]( |$)/.test(text))) {
    const advice = 'Run psql without -t. If this line names the columns, pass --header-line'
    throw new LineError(first.line, `This looks like psql's rows without their header. ${advice} ${first.line}.`)
  }
}

async function* withoutFooter(batches: AsyncIterable<Row[]>): AsyncGenerator<Row[]> {
  const footer = new Footer()
  let lastLine: number | undefined
  const isRow = ({line, cells}: Row): boolean => {
    if (lastLine !== undefined) footer.countBlankLines(line - lastLine - 1)
    // A row of several cells is never a footer, but is still refused below one.
    if (footer.consumes({line, text: cells.filter(Boolean).join('\t')})) return false
    if (lastLine !== undefined) footer.countRow()
    lastLine = line
    return true
  }
  for await (const rows of batches) yield rows.filter(isRow)
}

function warnOfEscapes(batches: AsyncIterable<Row[]>, warn: (message: string) => void): AsyncGenerator<Row[]> {
  let hasWarned = false
  return mapRows(batches, (row) => {
    const cell = hasWarned ? undefined : row.cells.find(looksEscaped)
    if (cell === undefined) return row
    hasWarned = true
    const advice = 'For the output of mysql --batch, pass --format mysql. To confirm plain text, pass --format tsv.'
    warn(`Line ${row.line}: kept ${quote(cell)} as it is written. ${advice}`)
    return row
  })
}

async function* mapRows(batches: AsyncIterable<Row[]>, change: (row: Row) => Row): AsyncGenerator<Row[]> {
  for await (const rows of batches) yield rows.map(change)
}
