import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {atomically, type DbOperation, selectOne} from '../../database/operation.js'

/** The planner prefers a table scan if the statistics show only some dozens of rows. */
const FEW_ROWS = 200

/**
 * After an `analyze` of a nearly empty task table, SQLite scans the table to find rows by id, however large it grows.
 * With no statistics it takes the table for a large one, which is what every statement here is written for.
 */
export function* removeMisleadingStatistics({tables}: SqlContext): DbOperation<void> {
  if (!(yield* selectOne(sql`select 1 from sqlite_schema where name = 'sqlite_stat1'`))) return
  const ours = sql`sqlite_stat1 where tbl = ${tables.name} collate nocase`
  const few = sql`idx = ${tables.indexName('status')} and cast(stat as integer) < ${FEW_ROWS}`
  if (!(yield* selectOne(sql`select 1 from ${ours} and ${few}`))) return
  const scratch = sql.id(`${tables.name}_reload`)
  yield* atomically()
  yield sql`delete from ${ours}`
  // Other connections read the statistics again only when the schema has changed, and this one only when told to.
  yield sql`create view ${scratch} as select 1`
  yield sql`drop view ${scratch}`
  yield sql`analyze sqlite_schema`
}
