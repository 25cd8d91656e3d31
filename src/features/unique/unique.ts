import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {DatabaseKind} from '../../database/connection.js'
import type {SqlContext} from '../../database/dialect.js'
import {classify} from '../../database/faults.js'
import {idColumn, insertOne} from '../../database/fragments.js'
import type {PartialIndex} from '../../database/indexes.js'
import {type DbOperation, selectOne} from '../../database/operation.js'
import {lockName} from '../../dialects/mysql/lock-name.js'
import {type Inserted, type NewTask, planInsertion} from '../../store/insertion.js'

/*
 * Unique keys. At most one unfinished task has a given task key and unique key. A task holds its unique key while it
 * is scheduled, initialized or running, and frees it by finishing.
 *
 * A partial unique index decides, so the rule holds across processes and for rows that are inserted with plain SQL.
 * An enqueue that meets a holder inserts nothing and returns the holder's id. If the holder's transaction is still
 * open, the enqueue waits for it to end.
 */

const UNIQUE_INDEX: PartialIndex = {
  name: 'unique',
  where: "unique_key is not null and task_status in ('scheduled', 'initialized', 'running')",
  firstColumn: 'task_key',
  virtualColumn: 'unique_slot',
}

/** The statements that differ by database. */
interface UniqueSql {
  /** The condition that finds the holder of a task key and unique key through the index. */
  holds(key: Sql, uniqueKey: Sql): Sql
  /** `holder` is the `from` clause that finds the holder. Returns undefined if the holder finished meanwhile. */
  insert(db: SqlContext, task: NewTask, holder: Sql): DbOperation<Inserted | undefined>
}

const withPartialIndex: UniqueSql = {
  holds: (key, uniqueKey) => sql`${sql.raw(UNIQUE_INDEX.where)} and task_key = ${key} and unique_key = ${uniqueKey}`,

  *insert(db, task, holder) {
    const id = idColumn(db.dialect)
    const created = yield* selectOne<{task_id: string}>(sql`
      ${insertOne(db, planInsertion(db, [task]))}
      on conflict (task_key, unique_key) where ${sql.raw(UNIQUE_INDEX.where)} do nothing returning ${id}`)
    if (created) return {id: created.task_id, created: true}
    const found = yield* selectOne<{task_id: string}>(sql`select ${id} ${holder}`)
    return found && {id: found.task_id, created: false}
  },
}

const TURNSTILE_SECONDS = 5

const withVirtualColumn: UniqueSql = {
  holds: (key, uniqueKey) => sql`unique_slot = cast(concat(hex(${key}), ':', cast(${uniqueKey} as binary)) as binary)`,

  // If several inserts wait for one unique key and its holder rolls back, InnoDB deadlocks them. So they pass a
  // turnstile, and only one at a time waits inside InnoDB. The unique index still decides.
  *insert(db, task, holder) {
    const turnstile = lockName('unique', db.tables.name, task.key, String(task.uniqueKey))
    // A transaction that already sees a holder may be that holder, and must not queue behind those who wait for it.
    const entry = yield* selectOne<{entered: unknown}>(
      sql`select if(exists(select 1 ${holder}), 0, get_lock(${turnstile}, ${TURNSTILE_SECONDS})) as entered`,
    )
    try {
      const [id] = yield* db.dialect.insert(db, planInsertion(db, [task]))
      return {id: id as string, created: true}
    } catch (error) {
      if (classify(error) !== 'duplicate') throw error
      // A locking read sees the holder even if it is newer than the transaction's snapshot.
      const found = yield* selectOne<{task_id: string}>(
        sql`select ${idColumn(db.dialect)} ${holder} lock in share mode`,
      )
      return found && {id: found.task_id, created: false}
    } finally {
      if (Number(entry?.entered) === 1) yield sql`do release_lock(${turnstile})`
    }
  },
}

const STATEMENTS: Record<DatabaseKind, UniqueSql> = {
  postgres: withPartialIndex,
  mysql: withVirtualColumn,
  sqlite: withPartialIndex,
}

/** Returns the `from` clause that finds the unfinished task with this task key and unique key. */
export function fromHolder({dialect, tables}: SqlContext, key: Sql, uniqueKey: Sql): Sql {
  return sql`from ${tables.tasks} ${dialect.using(tables, UNIQUE_INDEX)} where ${STATEMENTS[dialect.kind].holds(key, uniqueKey)}`
}

/** Inserts the task, or returns the unfinished task that already has its unique key. */
export function* insertUnique(db: SqlContext, task: NewTask): DbOperation<Inserted> {
  const holder = fromHolder(db, sql`${task.key}`, sql`${task.uniqueKey}`)
  for (;;) {
    const inserted = yield* STATEMENTS[db.dialect.kind].insert(db, task, holder)
    if (inserted) return inserted
  }
}
