import {quote} from '../../../task/text.js'
import {LineError} from '../line-error.js'
import type {Line} from '../lines.js'

// psql translates its footer.
const ROWS =
  'rows?|Zeilen?|lignes?|filas?|linhas?|rig(?:a|he)|rad(?:er)?|wiersz[ey]?|строк[аи]?|ряд(?:ок|ки|ків)|行(?:记录)?|개 행'
const ROW_COUNTS = [
  new RegExp(`^\\((\\d+) ?(?:${ROWS})(?: affected)?\\)$`),
  /^(\d+) rows? (?:in set|selected)(?:, \d+ warnings?)?(?: \([\d. a-z]+\)|\.)?$/,
  /^()Empty set \([\d. a-z]+\)$/,
]
/** The prompt of psql, mysql, MariaDB or sqlite3. */
export const PROMPT = /^([\w-]+[=-][*!]?[#>]|mysql>|(MariaDB|MySQL) \[.*\]>|sqlite>)( |$)/
const TIMING = /^(Time: [\d.,]+ ms|Run Time: real )/
const AFTER_FOOTER = /^(Bye|(INSERT \d+|UPDATE|DELETE) \d+)$/

/** Returns the number in a footer such as `(2 rows)`, or undefined if the text is not a footer. */
export function rowCountIn(text: string): number | undefined {
  const match = ROW_COUNTS.map((pattern) => pattern.exec(text.trim())).find(Boolean)
  return match ? Number(match[1]) : undefined
}

/** Recognises what a database client prints below its rows, and checks the rows against the count given there. */
export class Footer {
  private footerLine: number | undefined
  private rows = 0
  private blankRows = 0

  countRow(): void {
    this.rows++
  }

  /** A blank line may be a row of NULLs, or no row at all. */
  countBlankLines(count = 1): void {
    this.blankRows += count
  }

  /** Returns true if the line is not part of the table. Throws if the count is wrong, or if more rows follow it. */
  consumes({line, text}: Line): boolean {
    const trimmed = text.trim()
    if (this.footerLine !== undefined) {
      if (trimmed === '' || isClientMessage(trimmed) || AFTER_FOOTER.test(trimmed)) return true
      throw new LineError(line, `More follows the table that ends on line ${this.footerLine}. Keep one table.`)
    }
    const count = rowCountIn(trimmed)
    if (count === undefined) return false
    if (count < this.rows || count > this.rows + this.blankRows) {
      const cause = `The footer says ${quote(trimmed)}, but the rows above it count ${this.rows}.`
      const advice = 'If a cell holds a line break, export as CSV or JSON. If you edited the rows, remove the footer.'
      throw new LineError(line, `${cause} ${advice}`)
    }
    this.footerLine = line
    return true
  }
}

/** True for a prompt, a timing or a Markdown code fence, which are often copied together with a table. */
export function isClientMessage(text: string): boolean {
  return PROMPT.test(text) || TIMING.test(text) || text.trim() === '```'
}
