import {didYouMean, quote} from '../../../task/text.js'
import {LineError} from '../line-error.js'
import type {Row} from './rows.js'
import type {SchemaFields} from './schema-fields.js'

/** The names of a table's columns, and the check that a row lines up with them. */
export class TableHeader {
  /** The names of the columns, spelled as in the schema. Columns without a name are left out. */
  readonly names: string[]
  private readonly columns: string[]

  constructor(
    private readonly row: Row,
    private readonly fields: SchemaFields,
  ) {
    const written = row.cells.map((cell) => cell.trim())
    this.columns = written.map((name) => {
      const field = name && fields.match(name)
      return field && !written.includes(field) ? field : name
    })
    while (this.columns.at(-1) === '') this.columns.pop()
    this.names = this.columns.filter((name) => name !== '')
    const seen = new Set<string>()
    const repeated = this.names.find((name) => seen.size === seen.add(name).size)
    if (repeated) throw new LineError(row.line, `Two columns are named ${quote(repeated)}. Rename or remove one.`)
  }

  /** Warns of columns that the schema lacks. Otherwise a mistyped optional field would be dropped silently. */
  warnings(): string[] {
    const {names: known, isComplete} = this.fields
    const absent = known.filter((name) => !this.names.includes(name))
    return (isComplete ? this.names.filter((name) => !known.includes(name)) : []).slice(0, 10).map((name) => {
      return `The task's schema has no field ${quote(name)}. ${didYouMean(name, absent) ?? ''}`.trimEnd()
    })
  }

  /** Returns the row's cells in the order of `names`. Throws if the row does not match the header. */
  cellsOf({line, cells}: Row): string[] {
    const {columns} = this
    const stray = cells.findIndex((cell, index) => cell !== '' && !columns[index])
    if (cells.length < columns.length || stray >= this.row.cells.length) throw this.mismatch({line, cells})
    if (stray !== -1) {
      const cause = `Column ${stray + 1} holds ${quote(cells[stray])} but has no name on line ${this.row.line}.`
      throw new LineError(line, `${cause} Name it, or if the header is on another line, pass --header-line.`)
    }
    return cells.filter((_, index) => columns[index])
  }

  isRepeatedBy({cells}: Row): boolean {
    return this.names.length > 1 && this.row.cells.every((cell, index) => cells[index]?.trim() === cell.trim())
  }

  private mismatch({line, cells}: Row): LineError {
    const count = `${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}`
    const cause = `The row has ${count}, but the header on line ${this.row.line} has ${this.columns.length}.`
    if (cells.length < this.columns.length) return new LineError(line, `${cause} Complete the row, or remove it.`)
    const advice = 'Put quotes around a cell that holds the delimiter, or name the right one with --delimiter.'
    return new LineError(line, `${cause} ${advice} If line ${this.row.line} is a title, pass --header-line.`)
  }
}
