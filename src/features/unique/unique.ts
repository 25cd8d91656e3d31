import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {DatabaseKind} from '../../database/connection.js'
import type {SqlContext} from '../../database/dialect.js'
import {idColumn, NOTHING} from '../../database/fragments.js'
import type {PartialIndex} from '../../database/indexes.js'
import {type DbOperation, selectOne} from '../../database/operation.js'
import {type Inserted, type NewTask, planInsertion} from '../../store/insertion.js'
import {hasCode} from '../../task/errors.js'
import {holdsSlot, insertOnMysql} from './mysql.js'
import {KeyIsBusyError, type KeyWait} from './waiting.js'

/*
 * Unique keys. At most one unfinished task has a given task key and unique key. A task holds its unique key while it
 * is scheduled, initialized or running, and frees it by finishing.
 *
 * A partial unique index decides, so the rule holds across processes and for rows that are inserted with plain SQL.
 * An enqueue that meets a holder inserts nothing and returns the holder's id. If the holder's transaction is still
 * open, the enqueue waits for it to end: in the caller's transaction if there is one, and otherwise in `waiting.ts`,
 * where it holds no connection.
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
  /** `holder` is the `from` clause that finds the holder. `batchSize` counts the tasks that commit together. */
  insert(db: SqlContext, task: NewTask, holder: Sql, wait: KeyWait, batchSize: number): DbOperation<Inserted>
}

const LOCK_NOT_AVAILABLE = '55P03'
/** How long an insert waits on a shared connection. A batch that gives up has to start again, so it waits longer. */
const LOCK_WAIT = {single: '10ms', batch: '1s'}

function holdsPartial(key: Sql, uniqueKey: Sql): Sql {
  return sql`${sql.raw(UNIQUE_INDEX.where)} and task_key = ${key} and unique_key = ${uniqueKey}`
}

function* insertWithPartialIndex(db: SqlContext, task: NewTask, holder: Sql, condition: Sql): DbOperation<Inserted> {
  const id = idColumn(db.dialect)
  const {columns, expressions} = planInsertion(db, [task])
  // The loop repeats only if the holder finishes between the two statements.
  for (;;) {
    const created = yield* selectOne<{task_id: string}>(sql`
      insert into ${db.tables.tasks} (${columns}) select ${expressions(sql.raw)} where true ${condition}
      on conflict (task_key, unique_key) where ${sql.raw(UNIQUE_INDEX.where)} do nothing returning ${id}`)
    if (created) return {id: created.task_id, created: true}
    const found = yield* selectOne<{task_id: string}>(sql`select ${id} ${holder}`)
    if (found) return {id: found.task_id, created: false}
  }
}

const STATEMENTS: Record<DatabaseKind, UniqueSql> = {
  postgres: {
    holds: holdsPartial,
    *insert(db, task, holder, wait, batchSize) {
      if (wait.inCallersTransaction) return yield* insertWithPartialIndex(db, task, holder, NOTHING)
      // Set within the statement, the limit costs no round trip and holds behind a pooler.
      const limit = sql.lit(batchSize === 1 ? LOCK_WAIT.single : LOCK_WAIT.batch)
      try {
        return yield* insertWithPartialIndex(
          db,
          task,
          holder,
          sql`and set_config('lock_timeout', ${limit}, true) <> ''`,
        )
      } catch (error) {
        throw hasCode(error, LOCK_NOT_AVAILABLE) ? new KeyIsBusyError() : error
      }
    },
  },
  mysql: {holds: holdsSlot, insert: insertOnMysql},
  sqlite: {holds: holdsPartial, insert: (db, task, holder) => insertWithPartialIndex(db, task, holder, NOTHING)},
}

/** Returns the `from` clause that finds the unfinished task with this task key and unique key. */
export function fromHolder({dialect, tables}: SqlContext, key: Sql, uniqueKey: Sql): Sql {
  return sql`from ${tables.tasks} ${dialect.using(tables, UNIQUE_INDEX)} where ${STATEMENTS[dialect.kind].holds(key, uniqueKey)}`
}

/** Inserts the task, or returns the unfinished task that already has its unique key. */
export function insertUnique(db: SqlContext, task: NewTask, wait: KeyWait, batchSize: number): DbOperation<Inserted> {
  const holder = fromHolder(db, sql`${task.key}`, sql`${task.uniqueKey}`)
  return STATEMENTS[db.dialect.kind].insert(db, task, holder, wait, batchSize)
}
