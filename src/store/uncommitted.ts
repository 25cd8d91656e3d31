import {sql} from 'kysely'
import type {DatabaseKind} from '../database/connection.js'
import type {SqlContext} from '../database/dialect.js'
import {idColumn, withIds} from '../database/fragments.js'
import {type DbOperation, select, selectOne} from '../database/operation.js'

/** Returns which of the tasks this session can see. It waits for no lock. */
export function* findVisible({dialect, tables}: SqlContext, ids: readonly string[]): DbOperation<Set<string>> {
  const rows = yield* select<{task_id: string}>(sql`
    select ${idColumn(dialect)} from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)}`)
  return new Set(rows.map((row) => String(row.task_id)))
}

/** Returns marks for the transactions that may hold an uncommitted task. A mark stays the same until its transaction ends. */
export type WritersOf = (id: string) => readonly string[]

const FIND_WRITERS: Record<DatabaseKind, (db: SqlContext, ids: readonly string[]) => DbOperation<WritersOf>> = {
  // An insert keeps this lock until its transaction ends, and every user may read `pg_locks`.
  *postgres({tables}) {
    const rows = yield* select<{writer: string}>(sql`
      select virtualtransaction as writer from pg_locks join pg_class on pg_class.oid = relation
      where mode = 'RowExclusiveLock' and relname = ${tables.name}::name
        and database = (select oid from pg_database where datname = current_database())`)
    const writers = rows.map(({writer}) => writer)
    return () => writers
  },
  *mysql(db, ids) {
    // This applies to the next statement only.
    yield sql`set transaction isolation level read uncommitted`
    const present = yield* findVisible(db, ids)
    return (id) => (present.has(id) ? [id] : [])
  },
  // There is one write lock, so no heartbeat is written while the transaction is open.
  *sqlite({tables}) {
    const row = yield* selectOne<{beat: unknown}>(sql`select max(heartbeat_at) as beat from ${tables.workers}`)
    return () => [String(row?.beat)]
  },
}

export function findWriters(db: SqlContext, ids: readonly string[]): DbOperation<WritersOf> {
  return FIND_WRITERS[db.dialect.kind](db, ids)
}
