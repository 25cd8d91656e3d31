import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Rowset, Value, ValueType} from '../../database/expressions.js'

const TYPES: Record<ValueType, Sql> = {id: sql`bigint`, integer: sql`bigint`, text: sql`text`}

export function typed(value: Value, type: ValueType): Sql {
  return sql`${value}::${TYPES[type]}`
}

// Valid JSON cannot hold either of these characters.
const SEPARATOR = '\x1e'
const NULL_MARK = '\x1f'

/** An array in one parameter. Joined text spares both sides the quoting and parsing of an array literal. */
export function arrayOf(values: readonly Value[], type: ValueType): Sql {
  if (type !== 'text') return sql`${`{${values.map((value) => value ?? 'null').join(',')}}`}::bigint[]`
  const joinable = values.every((value) => value === null || (value !== '' && !hasMark(value as string)))
  if (!joinable) return sql`${values}::text[]`
  const joined = (values.includes(null) ? values.map((value) => value ?? NULL_MARK) : values).join(SEPARATOR)
  return sql`string_to_array(${joined}::text, chr(30), chr(31))`
}

function hasMark(text: string): boolean {
  return text.includes(SEPARATOR) || text === NULL_MARK
}

/** A `from` item with the rowset's columns, in its order. */
export function rowsOf(rowset: Rowset): Sql {
  const arrays = Object.values(rowset).map(({values, type}) => arrayOf(values, type))
  return sql`unnest(${sql.join(arrays)}) as given (${sql.raw(Object.keys(rowset).join(', '))})`
}
