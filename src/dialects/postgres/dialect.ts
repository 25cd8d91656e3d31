import {PostgresQueryCompiler, sql} from 'kysely'
import {compilerOf} from '../../database/compile.js'
import type {Dialect, Insertion, SqlContext} from '../../database/dialect.js'
import {and, insertOne, NOTHING} from '../../database/fragments.js'
import {type DbOperation, selectOne} from '../../database/operation.js'
import type {Tables} from '../../database/tables.js'
import {quotedText, standardSql} from '../shared/standard-sql.js'
import {claim, selectHeads} from './claim.js'
import {contains} from './contains.js'
import {diagnose} from './diagnose.js'
import {postgresIdentity} from './identity.js'
import {postgresMigration} from './migration.js'
import {postgresProbing} from './probing.js'
import {reserveIds} from './sequence.js'
import {postgresKysely, postgresTransactions} from './transactions.js'
import {arrayOf, rowsOf, typed} from './values.js'

// Not now(), which stands still for the whole of a caller's transaction.
const now = sql`statement_timestamp()::timestamptz(3)`

/** The name leaves out the schema, since one process may name the schema and another find it on the search path. */
function channelOf(tables: Tables): string {
  return `task_cli_${tables.name}`
}

export const postgresDialect: Dialect = {
  ...standardSql,
  kind: 'postgres',
  compile: compilerOf(PostgresQueryCompiler),
  compileInline: compilerOf(PostgresQueryCompiler, {
    plain: quotedText,
    encoded: (bytes) => `convert_from(decode('${bytes.toString('hex')}', 'hex'), 'UTF8')`,
  }),
  hasSchemas: true,
  hasOneWriter: false,
  schemaOf: (tables) => sql`
    select nspname::text as name from pg_class join pg_namespace on pg_namespace.oid = relnamespace
    where relname = ${tables.name}::name and relpersistence <> 't' and nspname = any(current_schemas(false))
    order by array_position(current_schemas(false), nspname) limit 1`,
  transactions: postgresTransactions,
  identity: postgresIdentity,
  kysely: postgresKysely,
  migration: postgresMigration,
  probing: postgresProbing,
  now,
  fromNow: (milliseconds) => sql`(${now} + (${milliseconds}) * interval '1 millisecond')`,
  fromMillis: (milliseconds) => sql`to_timestamp((${milliseconds}) / 1000.0)::timestamptz(3)`,
  toMillis: (time) => sql`(extract(epoch from ${time}) * 1000)::bigint`,
  value: typed,
  byteLength: (text) => sql`octet_length(${text})`,
  lastCharacters: (text, count) => sql`right(${text}, ${sql.lit(count)})`,
  contains,
  among: (column, values, type) => sql`${column} = any(${arrayOf(values, type)})`,
  // Unlike `=`, `= any` can only be served by probing the primary key, whatever the statistics say.
  updateFrom: (tables, rowset, assignments, where) => sql`
    update ${tables.tasks} set ${assignments} from ${rowsOf(rowset)}
    where ${and(sql`id = any(array[of_id])`, where)}`,
  deleteById: (tables, where) => sql`delete from ${tables.tasks} where ${where}`,
  // A limit that the planner cannot read makes it walk the index in order, even where it expects few rows.
  limit: (count) => sql`(select ${count}::integer)`,
  using: () => NOTHING,
  forUpdate: sql`for update`,
  skipLocked: sql`for update skip locked`,
  insert,
  reserveIds,
  selectHeads,
  claim,
  channel: {
    notify: (tables, payload) => sql`select pg_notify(${channelOf(tables)}, ${payload})::text`,
    listen: (tables) => sql`listen ${sql.id(channelOf(tables))}`,
  },
  diagnose,
}

function* insert(db: SqlContext, insertion: Insertion): DbOperation<string[]> {
  // Ids come back in one value: a row for each would cost more than the insert.
  const statement =
    insertion.count === 1
      ? sql`${insertOne(db, insertion)} returning id::text as ids`
      : sql`
        with inserted as (
          insert into ${db.tables.tasks} (${insertion.columns})
          select ${insertion.expressions(sql.raw)} from ${rowsOf(insertion.varying)} returning id
        )
        select string_agg(id::text, ',') as ids from inserted`
  return (yield* selectOne<{ids: string}>(statement))?.ids.split(',') ?? []
}
