import {sql} from 'kysely'
import type {MigrationSupport} from '../../database/dialect.js'
import {atomically} from '../../database/operation.js'

export const sqliteMigration: MigrationSupport = {
  prepareFile: 'pragma journal_mode = wal',
  columnsOf: (tables, role) => sql`name, type from pragma_table_info(${tables.nameOf(role)}, ${tables.schema ?? null})`,
  indexesOf: (tables, role) => sql`select name from pragma_index_list(${tables.nameOf(role)})`,
  isTransactional: true,
  // The transaction holds the database's one write lock, so no statement in it waits.
  *exclusively(_, work) {
    yield* atomically()
    return yield* work()
  },
  isLockTimeout: () => false,
}
