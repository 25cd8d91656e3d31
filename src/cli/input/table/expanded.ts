/** Results that are printed with one field a line: `\x` in psql, `\G` in mysql, and `.mode line` in sqlite3. */
import {MAX_JSON_BYTES} from '../../../task/json.js'
import {LineError} from '../line-error.js'
import {type Line, readLines} from '../lines.js'
import {Footer, isClientMessage, PROMPT} from './footer.js'
import {NULL_CELL, type Row} from './rows.js'
import {isRule} from './ruled.js'

const RECORD_STARTS = {
  psql: /^[-+\u2500-\u257f]+\[ RECORD \d+ \]/,
  mysql: /^\*+ \d+\. row \*+\s*$/,
  sqlite: /^\s*$/,
}
// mysql and sqlite3 align the names to the right, so the separator has the same position in every field.
const SEPARATORS = {psql: / [|│║]( |$)/, mysql: /:( |$)/, sqlite: / =( |$)/}
const SQLITE_FIELD = /^(?=.{5,} =) *[\p{L}_][\p{L}\d_()*]* =( |$)/u

export interface ExpandedLayout {
  client: keyof typeof RECORD_STARTS
  /** The line on which the first record starts. */
  headerLine: number
}

export function findExpandedLayout(lines: Line[]): ExpandedLayout | undefined {
  const [first, second] = lines.filter(
    ({text}) => !PROMPT.test(text) && !/^(Expanded display|Timing) is |^```/.test(text),
  )
  if (!first) return undefined
  const headerLine = first.line
  if (RECORD_STARTS.psql.test(first.text)) return {client: 'psql', headerLine}
  if (RECORD_STARTS.mysql.test(first.text)) return {client: 'mysql', headerLine}
  const isAligned = !second || second.text.indexOf(' =') === first.text.indexOf(' =')
  return SQLITE_FIELD.test(first.text) && isAligned ? {client: 'sqlite', headerLine} : undefined
}

/** Yields the first record's names as a header, then each record as a row. */
export async function* expandedRows(chunks: AsyncIterable<string>, layout: ExpandedLayout): AsyncGenerator<Row[]> {
  const reader = new ExpandedReader(layout.client)
  for await (const lines of readLines(chunks, layout.headerLine)) yield lines.flatMap((line) => reader.read(line))
  yield reader.finishRecord()
}

class ExpandedReader {
  private readonly footer = new Footer()
  private header: Row | undefined
  private record: (Row & {names: string[]}) | undefined
  private separatorAt: number | undefined
  private hasSides = false

  constructor(private readonly client: ExpandedLayout['client']) {}

  read({line, text}: Line): Row[] {
    const {client} = this
    if (this.footer.consumes({line, text}) || isClientMessage(text)) return []
    if (RECORD_STARTS[client].test(text)) {
      this.hasSides = client === 'psql' && !/^[-─═]/.test(text)
      return this.finishRecord()
    }
    if (client === 'psql' && (text.trim() === '' || (isRule(text) && !/[|│║]/.test(text)))) return []
    const inner = this.hasSides ? text.trimEnd().slice(2, -1) : text
    const separator = SEPARATORS[client].exec(inner)
    // psql pads names to the right by terminal columns, and separates every line of a value.
    if (client !== 'psql') this.separatorAt ??= separator?.index
    const isField = separator !== null && (client === 'psql' || separator.index === this.separatorAt)
    const name = isField ? inner.slice(0, separator.index).trim() : ''
    const value = isField ? inner.slice(separator.index + separator[0].length) : inner
    if (name !== '') this.addField(line, name, value)
    else this.continueField(line, value, isField)
    return []
  }

  finishRecord(): Row[] {
    if (!this.record) return []
    const {line, names, cells} = this.record
    this.record = undefined
    const values = cells
      .map((cell) => cell.trim())
      .map((cell) => (this.client === 'mysql' && cell === 'NULL' ? NULL_CELL : cell))
    const rows = this.header ? [] : [{line, cells: names}]
    this.header ??= {line, cells: names}
    if (names.join('\n') !== this.header.cells.join('\n')) {
      throw new LineError(line, `This record does not have the same fields as the one on line ${this.header.line}.`)
    }
    return [...rows, {line, cells: values}]
  }

  private addField(line: number, name: string, value: string): void {
    if (!this.record) this.footer.countRow()
    this.record ??= {line, names: [], cells: []}
    this.record.names.push(name)
    this.record.cells.push(value)
    if (this.record.names.length > 10_000) throw new LineError(this.record.line, 'The record has over 10,000 fields.')
  }

  private continueField(line: number, value: string, hasSeparator: boolean): void {
    const start = this.record?.cells.pop()
    const isPsql = this.client === 'psql'
    if (start === undefined || (isPsql && !(hasSeparator && /[+↵]$/.test(start)))) {
      throw new LineError(line, 'The line is not a field of a record. Export the rows as CSV or JSON.')
    }
    if (start.length > MAX_JSON_BYTES) throw new LineError(line, 'The record is larger than 4 MiB.')
    this.record?.cells.push(`${isPsql ? start.slice(0, -1).trimEnd() : start}\n${value}`)
  }
}
