import type {StandardSchemaV1} from '@standard-schema/spec'
import {quote} from '../../../task/text.js'
import type {JsonRecord} from '../json-records.js'
import {errorAtLine, LineError} from '../line-error.js'
import {rowAsText, rowForSchema} from './cell-types.js'
import {TableHeader} from './header.js'
import type {Table} from './open.js'
import type {Row} from './rows.js'
import type {SchemaFields} from './schema-fields.js'

const NO_HEADER = 'There is no header on the line that --header-line names.'
const TOTAL = /^(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale|итого|合计|合計)\s*:?$/i

export interface TableOptions {
  schema: StandardSchemaV1 | undefined
  fields: SchemaFields
  /** Every row below the header is a record, whatever it looks like. */
  hasExplicitHeader: boolean
  warn(message: string): void
}

/** Turns each row into a JSON object with the header's names. If there is a schema, each record is checked. */
export async function* tableRecords(table: Table, options: TableOptions): AsyncGenerator<JsonRecord[]> {
  const {schema, fields, hasExplicitHeader} = options
  let header: TableHeader | undefined
  let last: Row | undefined
  for await (const rows of table.rows) {
    const records: JsonRecord[] = []
    for (const row of rows) {
      if (!header) {
        if (hasExplicitHeader && row.line !== table.headerLine) throw new LineError(table.headerLine, NO_HEADER)
        header = new TableHeader(row, fields)
        for (const warning of header.warnings()) options.warn(warning)
        continue
      }
      if (!hasExplicitHeader && header.isRepeatedBy(row)) throw notARecord(row, 'This row repeats the header', table)
      const cells = header.cellsOf(row)
      try {
        const text = schema
          ? await rowForSchema(schema, header.names, cells, table.delimiter === ';')
          : rowAsText(header.names, cells)
        records.push({line: row.line, text})
      } catch (error) {
        throw errorAtLine(
          row.line,
          isTotals(row) ? 'This row looks like totals, and does not fit the schema. Remove it.' : error,
        )
      }
      last = row
    }
    yield records
  }
  if (hasExplicitHeader && !header) throw new LineError(table.headerLine, NO_HEADER)
  if (!hasExplicitHeader && last && isTotals(last)) {
    throw notARecord(last, `The last row, ${quote(last.cells.find(Boolean))}, looks like totals`, table)
  }
}

function isTotals({cells}: Row): boolean {
  const [label = '', ...figures] = cells.filter((cell) => cell !== '')
  return TOTAL.test(label) && figures.length > 0 && figures.every((figure) => /\d/.test(figure))
}

function notARecord({line}: Row, cause: string, {headerLine}: Table): LineError {
  return new LineError(line, `${cause}. Remove it, or to read the file as it is, pass --header-line ${headerLine}.`)
}
