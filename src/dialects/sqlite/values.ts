import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Rowset} from '../../database/expressions.js'

/** A `from` item with the rowset's columns, in its order. */
export function rowsOf(rowset: Rowset): Sql {
  const columns = Object.entries(rowset)
  const values = columns[0]?.[1].values ?? []
  const single = columns.length === 1
  const rows = single ? values : values.map((_, row) => columns.map(([, column]) => column.values[row]))
  const read = columns.map(([name, {type}], place) => {
    const value = single ? 'value' : `value ->> ${place}`
    return `${type === 'id' ? `cast(${value} as integer)` : value} as ${name}`
  })
  return sql`(select ${sql.raw(read.join(', '))} from json_each(${JSON.stringify(rows)})) as given`
}
