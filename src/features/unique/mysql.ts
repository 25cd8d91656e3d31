import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {SqlContext} from '../../database/dialect.js'
import {classify} from '../../database/faults.js'
import {idColumn, withIds} from '../../database/fragments.js'
import {awaiting, type DbOperation, selectOne} from '../../database/operation.js'
import {driverErrorIn} from '../../database/wrapped-errors.js'
import {lockName} from '../../dialects/mysql/lock-name.js'
import {type Inserted, type NewTask, planInsertion} from '../../store/insertion.js'
import {monotonicNow, sleep} from '../../task/host.js'
import {KeyIsBusyError, type KeyWait, type ReadElsewhere} from './waiting.js'

/*
 * Unique keys on InnoDB. An insert that meets a taken key locks the gap before it in the index until its transaction
 * ends, and also while it waits. Tasks without a unique key go into such a gap, so they would wait or deadlock. The
 * holder is therefore looked for first, and the insert is made only if the key is free. The unique index still decides.
 *
 * Enqueues of one key take a named lock, so that none inserts between another's read and its insert. The lock also
 * keeps InnoDB from deadlocking several waiters when the holder rolls back. Nobody waits for it without end: an
 * ORM that has ended its transaction refuses the statement that releases the lock, and its connection then keeps it.
 */

const KEY_LOCK_SECONDS = 5
/**
 * How long a transaction polls an uncommitted holder on another connection. It then waits in InnoDB, which detects
 * deadlocks.
 */
const WATCH_HOLDER_FOR = 1000
/** If an insert fails as a duplicate this often and no holder is found, some other unique index is the cause. */
const MAX_DUPLICATES = 50

const LOCK_WAIT_TIMEOUT = 1205
const LOCK_NOWAIT = 3572
// Each server runs only its own comment.
const SHARE_NOWAIT = sql`/*!80000 for share nowait */ /*M! lock in share mode nowait */`

export function holdsSlot(key: Sql, uniqueKey: Sql): Sql {
  return sql`unique_slot = cast(concat(hex(${key}), ':', cast(${uniqueKey} as binary)) as binary)`
}

/** `holder` is the `from` clause that finds the holder of the task's key. */
export function* insertOnMysql(db: SqlContext, task: NewTask, holder: Sql, wait: KeyWait): DbOperation<Inserted> {
  const keyLock = lockName(db.tables, 'unique', db.tables.name, task.key, String(task.uniqueKey))
  // A transaction that already sees a holder may be that holder, and must not queue behind those who wait for it.
  const entry = yield* selectOne<{seen: string | null; got_lock: unknown}>(sql`
    select (select ${db.dialect.digits(sql`id`)} ${holder}) as seen,
      if(exists(select 1 ${holder}), 0, get_lock(${keyLock}, ${wait.inCallersTransaction ? KEY_LOCK_SECONDS : 0})) as got_lock`)
  const seen = entry?.seen ?? undefined
  const hasLock = Number(entry?.got_lock) === 1
  try {
    if (wait.inCallersTransaction) return yield* insertOrWait(db, task, holder, seen, wait.readElsewhere)
    if (seen !== undefined) return {id: seen, created: false}
    if (!hasLock && (wait.waited ?? 0) < KEY_LOCK_SECONDS * 1000) throw new KeyIsBusyError()
    return yield* insertUnlessBusy(db, task, holder)
  } finally {
    if (hasLock) yield* release(keyLock)
  }
}

function* release(keyLock: Sql): DbOperation<void> {
  try {
    yield sql`do release_lock(${keyLock})`
  } catch {
    // This must not hide the insert's result or error, such as a deadlock that the caller would retry.
  }
}

function* insertUnlessBusy(db: SqlContext, task: NewTask, holder: Sql): DbOperation<Inserted> {
  try {
    const id = yield* selectId(db, sql`${holder} ${SHARE_NOWAIT}`)
    return id === undefined ? yield* insertOrFindHolder(db, task, holder) : {id, created: false}
  } catch (error) {
    throw isLocked(error) ? new KeyIsBusyError() : error
  }
}

/** `seen` is the holder in the transaction's snapshot, which may have finished since. */
function* insertOrWait(
  db: SqlContext,
  task: NewTask,
  holder: Sql,
  seen: string | undefined,
  readElsewhere: ReadElsewhere,
): DbOperation<Inserted> {
  const {dialect, tables} = db
  for (;;) {
    const current = yield* awaiting(watchKey(readElsewhere, holder, seen))
    if (current?.isCommitted) return {id: current.id, created: false}
    try {
      const id = current?.id ?? seen
      if (id !== undefined) {
        // A lock that is taken by id covers the row alone, and no gap.
        const holds = holdsSlot(sql`${task.key}`, sql`${task.uniqueKey}`)
        const row = sql`from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, [id])} and ${holds}`
        if (yield* selectId(db, sql`${row} lock in share mode`)) return {id, created: false}
      }
      return yield* insertOrFindHolder(db, task, holder)
    } catch (error) {
      // An enqueue has no time limit, so it waits again if InnoDB's limit has ended only the statement.
      if (!isLocked(error) || (yield* timeoutRollsBack())) throw error
    }
  }
}

interface Holder {
  id: string
  isCommitted: boolean
}

/** Looks from another connection, which has no old snapshot and keeps no lock. Returns undefined if it finds no holder. */
async function watchKey(
  readElsewhere: ReadElsewhere,
  holder: Sql,
  seen: string | undefined,
): Promise<Holder | undefined> {
  const began = monotonicNow()
  for (;;) {
    const found = await readElsewhere((db) => findHolder(db, holder))
    const waited = monotonicNow() - began
    // If the transaction sees an uncommitted holder, that is its own task.
    if (!found || found.isCommitted || found.id === seen || waited > WATCH_HOLDER_FOR) return found
    await sleep(2 + waited / 5)
  }
}

function* findHolder(db: SqlContext, holder: Sql): DbOperation<Holder | undefined> {
  try {
    const id = yield* selectId(db, sql`${holder} ${SHARE_NOWAIT}`)
    return id === undefined ? undefined : {id, isCommitted: true}
  } catch (error) {
    if (!isLocked(error)) throw error
  }
  // This applies to the next statement only.
  yield sql`set transaction isolation level read uncommitted`
  const id = yield* selectId(db, holder)
  return id === undefined ? undefined : {id, isCommitted: false}
}

function* insertOrFindHolder(db: SqlContext, task: NewTask, holder: Sql): DbOperation<Inserted> {
  for (let duplicates = 1; ; duplicates++) {
    try {
      const [id] = yield* db.dialect.insert(db, planInsertion(db, [task]))
      return {id: id as string, created: true}
    } catch (error) {
      if (classify(driverErrorIn(error)) !== 'duplicate' || duplicates === MAX_DUPLICATES) throw error
    }
    // A locking read sees the holder even if it is newer than the transaction's snapshot.
    const id = yield* selectId(db, sql`${holder} lock in share mode`)
    if (id !== undefined) return {id, created: false}
  }
}

function* selectId({dialect}: SqlContext, from: Sql): DbOperation<string | undefined> {
  const row = yield* selectOne<{task_id: string}>(sql`select ${idColumn(dialect)} ${from}`)
  return row && String(row.task_id)
}

function* timeoutRollsBack(): DbOperation<boolean> {
  const row = yield* selectOne<{answer: unknown}>(sql`select @@innodb_rollback_on_timeout + 0 as answer`)
  return Number(row?.answer) !== 0
}

function isLocked(error: unknown): boolean {
  const {errno} = driverErrorIn(error)
  return errno === LOCK_WAIT_TIMEOUT || errno === LOCK_NOWAIT
}
