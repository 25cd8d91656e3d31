/**
 * Tables with a rule below the header, as psql, mysql, sqlite3 and Markdown draw them.
 *
 * Cells are not quoted, so a `|` may be part of a value. A line is first split at every bar. If that gives too many
 * cells, or if the table has no bars, the line is cut at the positions that the rule shows.
 */
import stringWidth from 'string-width'
import {MAX_JSON_BYTES} from '../../../task/json.js'
import {LineError} from '../line-error.js'
import {type Line, readLines} from '../lines.js'
import {Footer, isClientMessage, PROMPT} from './footer.js'
import {isBlank, NULL_CELL, type Row} from './rows.js'

const DASHES = /[-=─━═:]+/g
const BAR = /[|│┃║]/
const UNESCAPED_BAR = /(?<!\\)\|/
const EXPORT = 'Export the rows as CSV or JSON, as with psql --csv or sqlite3 -json, or use mysql --batch.'
// Clients pad cells by terminal columns, by characters or by bytes.
const MEASURES: Array<(character: string) => number> = [stringWidth, () => 1, (text) => Buffer.byteLength(text)]

export interface RuledLayout {
  headerLine: number
  /** Where each column's part of the rule starts and ends. */
  columns: Array<{start: number; end: number}>
  style: 'markdown' | 'bars' | 'spaces'
  /** Each line starts and ends with a bar. */
  hasSides: boolean
  hasTop: boolean
  /** The mysql client's boxes spell out NULL. The other clients leave the cell empty. */
  spellsNull: boolean
}

export function isRule(text: string): boolean {
  return /^[-=:+| \u2500-\u257f]+$/.test(text) && /[-=─━═]{2}|\| ?:?-:? ?\||^ *- +-/.test(text)
}

/** Returns the layout if the first lines hold a header with a rule below it. Throws for a box without a header. */
export function findRuledLayout(lines: Line[]): RuledLayout | undefined {
  for (const [index, header] of lines.entries()) {
    const [above, rule, firstRow] = [lines[index - 1], lines[index + 1], lines[index + 2]]
    if (!rule || !isRule(rule.text) || isRule(header.text)) continue
    const layout = layoutOf(header, rule.text, above !== undefined && isBoxEdge(above.text))
    const title = lines.slice(0, index - Number(layout.hasTop)).filter(({text}) => !PROMPT.test(text))
    const titleText = title.map(({text}) => text).join('\n')
    // The rule is then inside a quoted cell, or below rows of data.
    if (titleText.split('"').length % 2 === 0 || title.some(({text}) => BAR.test(text) && !/^select /i.test(text)))
      break
    if (layout.hasTop && !firstRow) break
    if (layout.columns.length === 2 && firstRow && isSameField(header, firstRow)) break
    if (!isUnderlinedText(layout, header, firstRow, title)) return layout
  }
  const [top, row] = lines.filter(({text}) => !PROMPT.test(text))
  if (!top || !row || !isBoxEdge(top.text) || !BAR.test(row.text)) return undefined
  throw new LineError(row.line, `This box does not start with one line of column names and a rule. ${EXPORT}`)
}

/** `psql -x -t` draws a rule between its records, and each record starts with the same name. */
function isSameField(above: Line, below: Line): boolean {
  const name = /^\S.*? [|│] /.exec(above.text)?.[0]
  return name !== undefined && !BAR.test(name.charAt(0)) && below.text.startsWith(name)
}

function isBoxEdge(text: string): boolean {
  return isRule(text) && /^\s*[+┌┏╔╒╓╭]/.test(text)
}

function layoutOf(header: Line, rule: string, hasTop: boolean): RuledLayout {
  const columns = [...rule.matchAll(DASHES)].map(({0: dashes, index}) => ({start: index, end: index + dashes.length}))
  const hasJunctions = /[^\s]/.test(rule.replace(DASHES, ''))
  const isPsqlColumn = columns.length === 1 && header.text.search(/\S/) > rule.search(/\S/)
  const style = rule.includes('|') && !hasTop ? 'markdown' : hasJunctions || isPsqlColumn ? 'bars' : 'spaces'
  const hasSides = style !== 'spaces' && BAR.test(header.text.trimStart().charAt(0))
  return {headerLine: header.line, columns, style, hasSides, hasTop, spellsNull: hasTop && rule.includes('+')}
}

/** True for an underlined title or a dividing line in a CSV file, which look like a table of one column. */
function isUnderlinedText({style, columns}: RuledLayout, header: Line, next: Line | undefined, title: Line[]): boolean {
  const [column, second] = columns
  if (style !== 'spaces' || !column || second) return false
  const isWiderRow = next !== undefined && /[,;\t|]/.test(next.text) && next.text.length > column.end
  return title.length > 0 || isWiderRow || /[,;\t|]/.test(header.text) || header.text.trimEnd().length > column.end
}

/** Yields the header, then each row that is not blank. */
export async function* ruledRows(
  chunks: AsyncIterable<string>,
  layout: RuledLayout,
  warn: (message: string) => void,
): AsyncGenerator<Row[]> {
  const reader = new RuledReader(layout, warn)
  for await (const lines of readLines(chunks, layout.headerLine)) yield lines.flatMap((line) => reader.read(line) ?? [])
  reader.end()
}

class RuledReader {
  private readonly footer = new Footer()
  private lastLine = 0
  private rowsSinceRule = 0
  private hasRows = false
  private hasRulesBetweenRows = false
  private rowsBeforeRule = 0
  private hasWarned = false
  /** A row of psql that goes on in the next line. */
  private unfinished: Row | undefined

  constructor(
    private readonly layout: RuledLayout,
    private readonly warn: (message: string) => void,
  ) {}

  read({line, text}: Line): Row | undefined {
    if (line === this.layout.headerLine) return {line, cells: this.split({line, text}).map((cell) => cell.trim())}
    const isEmpty = text.trim() === ''
    if (this.lastLine === 0) {
      // This is the rule below the header.
      if (!isEmpty) this.lastLine = line
      return undefined
    }
    if (!this.unfinished && (this.footer.consumes({line, text}) || isClientMessage(text))) return undefined
    if (isEmpty && !this.unfinished) this.footer.countBlankLines()
    if (this.isDivider(text)) {
      this.rowsBeforeRule = this.rowsSinceRule || Number.POSITIVE_INFINITY
      if (isEmpty && this.rowsSinceRule === 0) this.rowsBeforeRule = 0
      this.rowsSinceRule = 0
      return undefined
    }
    if (isEmpty && !this.unfinished) return undefined
    this.lastLine = line
    const row = this.join({line, text})
    return row && this.accept(row)
  }

  end(): void {
    if (this.unfinished || (this.layout.hasTop && this.rowsSinceRule > 0)) {
      throw new LineError(this.lastLine, 'The table is not closed. The input may have been cut short.')
    }
  }

  private isDivider(text: string): boolean {
    const {style, columns, hasSides} = this.layout
    if (style === 'spaces') return columns.length > 1 && (text.trim() === '' || isRule(text))
    // A row whose cells hold only dashes has bars or padding. A rule has neither.
    return style === 'bars' && isRule(text) && !BAR.test(text) && (hasSides || !text.startsWith(' '))
  }

  /** sqlite3 divides all rows if one of them takes several lines, and does not show whether it wrapped a long value. */
  private accept(row: Row): Row | undefined {
    this.hasRulesBetweenRows ||= this.rowsBeforeRule > 0
    if (this.hasRulesBetweenRows && (this.rowsBeforeRule > 1 || this.rowsSinceRule > 0)) {
      throw new LineError(row.line, `A row here takes several lines, or a second table starts. ${EXPORT}`)
    }
    this.rowsSinceRule++
    this.footer.countRow()
    if (isBlank(row)) return undefined
    const mayContinue = this.layout.hasSides || this.layout.style === 'spaces'
    if (mayContinue && this.hasRows && row.cells[0] === '' && !this.hasWarned) {
      this.hasWarned = true
      this.warn(`Line ${row.line} starts with an empty cell. It was read as a new row, not as more of the row above.`)
    }
    this.hasRows = true
    return row
  }

  /** Returns the row once it is complete. psql marks a cell that goes on in the next line, in the cell's padding. */
  private join({line, text}: Line): Row | undefined {
    const {style, columns, spellsNull} = this.layout
    const row = this.unfinished ?? {line, cells: []}
    let goesOn = false
    for (const [index, padded] of this.split({line, text}).entries()) {
      const {start = 0, end = 0} = columns[index] ?? {}
      const isMarked = style === 'bars' && /^ .*[+↵.…]$/s.test(padded) && stringWidth(padded) === end - start
      if (isMarked && /[.…]$/.test(padded)) throw new LineError(line, `psql has wrapped a long value here. ${EXPORT}`)
      const part = isMarked ? `${padded.slice(0, -1).trimEnd()}\n` : padded.trimEnd()
      const cell = (row.cells[index] ?? '') + (this.unfinished ? part.replace(/^ /, '') : part.replace(/^[^\S\n]+/, ''))
      if (cell.length > MAX_JSON_BYTES) throw new LineError(row.line, 'The row is larger than 4 MiB.')
      row.cells[index] = spellsNull && cell === 'NULL' ? NULL_CELL : cell
      goesOn ||= isMarked
    }
    this.unfinished = goesOn ? row : undefined
    return goesOn ? undefined : row
  }

  /** Returns the cells with their padding. */
  private split({line, text}: Line): string[] {
    const cells = splitAtBars(text, this.layout) ?? cutAtColumns(text, this.layout)
    if (cells) return cells
    const cause = `The line does not fit the columns on line ${this.layout.headerLine}.`
    throw new LineError(line, `${cause} Remove it if it is not a row. If a cell holds a line break: ${EXPORT}`)
  }
}

function splitAtBars(text: string, {style, columns, hasSides}: RuledLayout): string[] | undefined {
  if (columns.length === 1 && !hasSides) return [text]
  if (style === 'spaces') return undefined
  const cells =
    style === 'markdown' ? text.split(UNESCAPED_BAR).map((cell) => cell.replaceAll('\\|', '|')) : text.split(BAR)
  if (hasSides && (cells.shift()?.trim() !== '' || cells.pop()?.trim() !== '')) return undefined
  return cells.length === columns.length ? cells : undefined
}

/** Returns undefined unless the line fits the columns in exactly one way. */
function cutAtColumns(text: string, {style, columns, hasSides}: RuledLayout): string[] | undefined {
  const gaps = columns.slice(hasSides ? 0 : 1).map(({start}) => start - 1)
  if (hasSides) gaps.push(columns.at(-1)?.end ?? 0)
  const measures = /^[ -~]*$/.test(text) ? [() => 1] : MEASURES.slice(0, style === 'spaces' ? 2 : 3)
  const fits = measures.map((measure) => cutAt(text, gaps, style === 'spaces' ? / / : BAR, measure))
  const [cells, ...others] = fits.filter((fit) => fit !== undefined)
  const isSame = (other: string[]): boolean => other.every((cell, index) => cell.trim() === cells?.[index]?.trim())
  if (!cells || !others.every(isSame)) return undefined
  return hasSides ? cells.slice(1, -1) : cells
}

/** Cuts the text at each of `gaps`. Returns undefined if anything but `separator` stands at one of them. */
function cutAt(
  text: string,
  gaps: number[],
  separator: RegExp,
  measure: (one: string) => number,
): string[] | undefined {
  const cells = ['']
  let position = 0
  for (const character of text) {
    const gap = gaps[cells.length - 1] ?? Number.POSITIVE_INFINITY
    position += measure(character)
    if (position <= gap) cells[cells.length - 1] += character
    else if (separator.test(character)) cells.push('')
    else return undefined
  }
  // An editor may have removed the spaces at the end of the line.
  while (cells.length <= gaps.length && separator.test(' ')) cells.push('')
  return cells.length > gaps.length ? cells : undefined
}
