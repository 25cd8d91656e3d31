import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {MigrationSupport} from '../../database/dialect.js'
import {type DbOperation, select, selectOne} from '../../database/operation.js'
import type {Tables} from '../../database/tables.js'
import {DatabaseError} from '../../task/errors.js'
import {lockName} from './lock-name.js'

const LOCK_WAIT_TIMEOUT = 1205
const WAIT_FOR_OTHER_MIGRATE_SECONDS = 3600

function isTable(tables: Tables, role = 'tasks'): Sql {
  return sql`table_schema = ${tables.schema ?? sql`database()`} and table_name = ${tables.nameOf(role)}`
}

function* exists(query: Sql): DbOperation<boolean> {
  return (yield* select(query)).length > 0
}

export const mysqlMigration: MigrationSupport = {
  columnsOf: (tables, role) => sql`
    cast(column_name as binary) as name, cast(data_type as binary) as type from information_schema.columns
    where ${isTable(tables, role)}`,
  indexesOf: (tables, role) => sql`
    select distinct cast(index_name as binary) as name from information_schema.statistics where ${isTable(tables, role)}`,
  gta: {
    isTransactional: (tables) =>
      exists(sql`select 1 from information_schema.tables where ${isTable(tables)} and engine = 'InnoDB'`),
    // Our own table defaults its times to UTC, and GTA's does not.
    madeTable: (tables) =>
      exists(sql`
        select 1 from information_schema.columns where ${isTable(tables)} and column_name = 'updated_at'
          and lower(coalesce(column_default, '')) not like '%utc_timestamp%'`),
  },
  isTransactional: false,
  onlineClause: 'lock = none',
  *exclusively(tables, work) {
    const name = lockName(tables, 'migrate', tables.name)
    const session = yield* selectOne<{locked: unknown; usual_wait: unknown}>(sql`
      select get_lock(${name}, ${WAIT_FOR_OTHER_MIGRATE_SECONDS}) as locked, @@session.lock_wait_timeout as usual_wait`)
    if (Number(session?.locked) !== 1) {
      throw new DatabaseError('Another migrate has been running for an hour. Try again later.')
    }
    try {
      yield sql`set session lock_wait_timeout = 1`
      return yield* work()
    } finally {
      yield sql`set session lock_wait_timeout = ${sql.lit(Number(session?.usual_wait))}`
      yield sql`do release_lock(${name})`
    }
  },
  isLockTimeout: ({errno}) => errno === LOCK_WAIT_TIMEOUT,
}
