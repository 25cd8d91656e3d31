import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Dialect} from '../../database/dialect.js'
import type {Rowset, Value, ValueType} from '../../database/expressions.js'
import {and, inChunks} from '../../database/fragments.js'
import {nameOfIndex} from '../../database/indexes.js'
import {claim, selectHeads} from './claim.js'
import {contains} from './contains.js'
import {diagnose} from './diagnose.js'
import {mysqlIdentity} from './identity.js'
import {insert} from './insert.js'
import {mysqlMigration} from './migration.js'
import {checkSize} from './packet.js'
import {mysqlProbing} from './probing.js'
import {mysqlKysely, mysqlTransactions} from './transactions.js'
import {compileMysql, decodeBytes, mysqlLiteral} from './values.js'

const EPOCH = sql`timestamp '1970-01-01 00:00:00.000'`
/** MariaDB turns a longer list into a join. That may scan the table despite a hint, and wait for every locked row. */
const LONGEST_LIST = 999

export const mysqlDialect: Dialect = {
  kind: 'mysql',
  compile: compileMysql,
  compileInline: compileMysql,
  decodeRows: decodeBytes,
  checkSize,
  hasSchemas: false,
  hasOneWriter: false,
  schemaOf: () => sql`select cast(database() as binary) as name`,
  transactions: mysqlTransactions,
  identity: mysqlIdentity,
  kysely: mysqlKysely,
  migration: mysqlMigration,
  probing: mysqlProbing,
  now: sql`utc_timestamp(3)`,
  fromNow: (milliseconds) => sql`(utc_timestamp(3) + interval (${milliseconds}) * 1000 microsecond)`,
  fromMillis: (milliseconds) => sql`(${EPOCH} + interval (${milliseconds}) * 1000 microsecond)`,
  toMillis: (time) => sql`(timestampdiff(microsecond, ${EPOCH}, ${time}) div 1000)`,
  value: (value, type) => sql.raw(written(value, type)),
  digits: (number) => sql`cast(${number} as char)`,
  exact: (text) => sql`cast(${text} as binary)`,
  concat: (...parts) => sql`concat(${sql.join(parts)})`,
  byteLength: (text) => sql`length(${text})`,
  lastCharacters: (text, count) => sql`right(${text}, ${sql.lit(count)})`,
  contains,
  floorDivide: (dividend, divisor) => sql`((${dividend}) div ${sql.lit(divisor)})`,
  among,
  updateFrom: (tables, rowset, assignments, where) =>
    sql`update ${rowsOf(rowset)} straight_join ${tables.tasks} force index (primary) on id = of_id set ${assignments} where ${and(where)}`,
  // Only this form takes an index hint. On a small table the plain one would scan, and wait for every locked row.
  deleteById: (tables, where) => sql`delete ${tables.tasks} from ${tables.tasks} force index (primary) where ${where}`,
  precedes: (updatedAt, id) => sql`(updated_at < ${updatedAt} or updated_at = ${updatedAt} and id < ${id})`,
  limit: (count) => sql.lit(count),
  onConflict: (_, assignments) => sql`on duplicate key update ${assignments}`,
  using: (tables, index) =>
    sql`force index (${index === 'primary' ? sql`primary` : sql.id(tables.indexName(nameOfIndex(index)))})`,
  forUpdate: sql`for update`,
  skipLocked: sql`for update skip locked`,
  partial: ({virtualColumn}) => ({where: sql.raw(`${virtualColumn} is not null`), column: sql.raw(virtualColumn)}),
  insert,
  selectHeads,
  claim,
  diagnose,
}

/** An id in quotes would be compared as a floating-point number. */
function written(value: Value, type: ValueType): string {
  return type === 'id' && value !== null ? BigInt(value).toString() : mysqlLiteral(value)
}

function among(column: Sql, values: readonly Value[], type: ValueType): Sql {
  const list = (some: readonly Value[]): Sql =>
    sql`${column} in (${sql.raw(some.map((value) => written(value, type)).join(','))})`
  if (values.length <= LONGEST_LIST) return values.length === 0 ? sql`false` : list(values)
  return sql`(${sql.join([...inChunks(values, LONGEST_LIST)].map(list), sql` or `)})`
}

function rowsOf(rowset: Rowset): Sql {
  const columns = Object.entries(rowset)
  // Without a collation of their own, these columns would clash with literals in the connection's.
  const cell = (value: Value, type: ValueType): string =>
    type === 'text' && value !== null ? `${written(value, type)} collate utf8mb4_bin` : written(value, type)
  const rows = (columns[0]?.[1].values ?? []).map((_, row) =>
    columns
      .map(([name, {type, values}]) => `${cell(values[row] ?? null, type)}${row === 0 ? ` as ${name}` : ''}`)
      .join(', '),
  )
  return sql`(select ${sql.raw(rows.join(' union all select '))}) as given`
}
