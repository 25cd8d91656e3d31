import {SqliteQueryCompiler, sql} from 'kysely'
import {compilerOf} from '../../database/compile.js'
import type {Dialect, Insertion, SqlContext} from '../../database/dialect.js'
import {and, compareIds, idColumn, insertOne, NOTHING} from '../../database/fragments.js'
import {nameOfIndex} from '../../database/indexes.js'
import {type DbOperation, select} from '../../database/operation.js'
import {quotedText, standardSql} from '../shared/standard-sql.js'
import {claim, selectHeads} from './claim.js'
import {contains} from './contains.js'
import {diagnose} from './diagnose.js'
import {sqliteIdentity} from './identity.js'
import {findKnownFault} from './known-faults.js'
import {sqliteMigration} from './migration.js'
import {sqliteProbing} from './probing.js'
import {removeMisleadingStatistics} from './statistics.js'
import {sqliteKysely, sqliteTransactions} from './transactions.js'
import {rowsOf} from './values.js'

// Times are text in SQLite's own format, so they compare with its datetime().
const FORMAT = sql`'%Y-%m-%d %H:%M:%f'`

export const sqliteDialect: Dialect = {
  ...standardSql,
  kind: 'sqlite',
  compile: compilerOf(SqliteQueryCompiler),
  compileInline: compilerOf(SqliteQueryCompiler, {
    plain: quotedText,
    encoded: (bytes) => `cast(x'${bytes.toString('hex')}' as text)`,
  }),
  hasSchemas: false,
  hasOneWriter: true,
  // A caller's connection may have the file attached under another name than `main`.
  schemaOf: (tables) =>
    sql`select schema as name from pragma_table_list(${tables.name}) where schema <> 'temp' limit 1`,
  transactions: sqliteTransactions,
  identity: sqliteIdentity,
  kysely: sqliteKysely,
  migration: sqliteMigration,
  probing: sqliteProbing,
  now: sql`strftime(${FORMAT}, 'now')`,
  fromNow: (milliseconds) => sql`strftime(${FORMAT}, 'now', ((${milliseconds}) / 1000.0) || ' seconds')`,
  fromMillis: (milliseconds) => sql`strftime(${FORMAT}, (${milliseconds}) / 1000.0, 'unixepoch')`,
  toMillis: (time) => sql`cast(round((julianday(${time}) - 2440587.5) * 86400000) as integer)`,
  value: (value, type) => (type === 'text' ? sql`${value}` : sql`cast(${value} as integer)`),
  byteLength: (text) => sql`length(cast(${text} as blob))`,
  lastCharacters: (text, count) => sql`substr(${text}, ${sql.lit(-count)})`,
  contains,
  among: (column, values, type) =>
    sql`${column} in (select value from json_each(${type === 'id' ? `[${values.join(',')}]` : JSON.stringify(values)}))`,
  updateFrom: (tables, rowset, assignments, where) =>
    sql`update ${tables.tasks} not indexed set ${assignments} from ${rowsOf(rowset)} where ${and(sql`id = +of_id`, where)}`,
  deleteById: (tables, where) => sql`delete from ${tables.tasks} not indexed where ${where}`,
  limit: (count) => sql`cast(${count} as integer)`,
  using: (tables, index) =>
    index === 'primary' ? sql`not indexed` : sql`indexed by ${sql.id(tables.indexName(nameOfIndex(index)))}`,
  // A transaction holds the one write lock from its start.
  forUpdate: NOTHING,
  skipLocked: NOTHING,
  insert,
  selectHeads,
  claim,
  changeCounter: sql`pragma data_version`,
  removeMisleadingStatistics,
  findKnownFault,
  diagnose,
}

function* insert(db: SqlContext, insertion: Insertion): DbOperation<string[]> {
  const {dialect, tables} = db
  const statement =
    insertion.count === 1
      ? insertOne(db, insertion)
      : sql`insert into ${tables.tasks} (${insertion.columns}) select ${insertion.expressions(sql.raw)} from ${rowsOf(insertion.varying)}`
  const rows = yield* select<{task_id: string}>(sql`${statement} returning ${idColumn(dialect)}`)
  return rows.map((row) => row.task_id).sort(compareIds)
}
