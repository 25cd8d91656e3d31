import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {IndexToBuild, MigrationSupport} from '../../database/dialect.js'
import type {DriverError} from '../../database/driver.js'
import {atomically, type DbOperation, selectOne} from '../../database/operation.js'
import type {Tables} from '../../database/tables.js'
import {locate} from './url-schema.js'

const LOCK_NOT_AVAILABLE = '55P03'
const ALREADY_EXISTS = '42P07'

/** Returns the oid of one of our tables, or null if it does not exist. */
export function postgresRelation(tables: Tables, role: string): Sql {
  const parts = [tables.schema, tables.nameOf(role)].filter((part) => part !== undefined)
  return sql`to_regclass(${parts.map((part) => `"${part.replaceAll('"', '""')}"`).join('.')}::text)`
}

export const postgresMigration: MigrationSupport = {
  columnsOf: (tables, role) => sql`
    attname::text as name, format_type(atttypid, null) as type from pg_attribute
    where attrelid = ${postgresRelation(tables, role)} and attnum > 0 and not attisdropped`,
  indexesOf: (tables, role) => sql`
    select relname::text as name from pg_index join pg_class on pg_class.oid = indexrelid
    where indrelid = ${postgresRelation(tables, role)} and indisvalid`,
  *prerequisites({schema}) {
    // Ask first, since even `if not exists` needs the right to create schemas.
    if (schema === undefined || (yield* selectOne(sql`select 1 from pg_namespace where nspname = ${schema}`))) return []
    return [sql`create schema if not exists ${sql.id(schema)}`]
  },
  locate,
  isTransactional: true,
  *exclusively(_, work) {
    yield* atomically()
    // One lock for all tables, since two of them may share a schema that has yet to be created.
    yield sql`select pg_advisory_xact_lock(hashtext('task-cli migrate'))::text`
    yield sql`set local lock_timeout = 1000`
    return yield* work()
  },
  isLockTimeout: ({code}) => code === LOCK_NOT_AVAILABLE,
  onlineIndex: {
    *plan(tables, index) {
      const {invalid} = yield* readIndexState(tables, index)
      return [...(invalid ? [dropIndex(invalid)] : []), index.create('concurrently')]
    },
    build: buildConcurrently,
  },
}

/**
 * No lock is held here. A concurrent build waits for every older transaction, so it would deadlock with a second
 * `migrate` that waits for such a lock. Instead, each process looks at what the others have done.
 */
function* buildConcurrently(tables: Tables, index: IndexToBuild): DbOperation<void> {
  for (;;) {
    const {isValid, invalid, isBuilding} = yield* readIndexState(tables, index)
    if (isValid) return
    try {
      if (isBuilding) yield sql`select pg_sleep(0.2)::text`
      // A build that was cut short leaves an invalid index under the name.
      else yield invalid ? dropIndex(invalid) : index.create('concurrently')
    } catch (error) {
      if ((error as DriverError).code !== ALREADY_EXISTS) throw error
      // If the name is taken by something other than an index of our table, trying again cannot help.
      const now = yield* readIndexState(tables, index)
      if (!now.isValid && !now.invalid) throw error
    }
  }
}

/** `name` comes from the server, which has quoted it. */
function dropIndex(name: string): Sql {
  return sql`drop index concurrently if exists ${sql.raw(name)}`
}

function* readIndexState(
  tables: Tables,
  {name, table}: IndexToBuild,
): DbOperation<{isValid: boolean; invalid: string | null; isBuilding: boolean}> {
  const relation = postgresRelation(tables, table)
  const named = sql`pg_index join pg_class on pg_class.oid = indexrelid where indrelid = ${relation} and relname = ${name}`
  const row = yield* selectOne<Record<'valid' | 'invalid' | 'building', string | null>>(sql`
    select (select relname::text from ${named} and indisvalid) as valid,
      (select indexrelid::regclass::text from ${named} and not indisvalid) as invalid,
      (select min(pid)::text from pg_locks join pg_stat_progress_create_index using (pid)
        where relation = ${relation} and granted and datname = current_database()) as building`)
  return {isValid: row?.valid != null, invalid: row?.invalid ?? null, isBuilding: row?.building != null}
}
