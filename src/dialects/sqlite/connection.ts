import {existsSync} from 'node:fs'
import type BetterSqlite from 'better-sqlite3'
import type {Connection, ConnectOptions, MaybePromise, QueryResult, Statement} from '../../database/connection.js'
import {ConnectionError, hasCode, NotMigratedError} from '../../task/errors.js'
import {monotonicNow, sleep} from '../../task/host.js'
import {messageOf} from '../../task/text.js'
import type {FileWatch} from './file-watch.js'
import {loadSqlite, refuseMissingBinary} from './library.js'
import type {SqliteTarget} from './url.js'

const LOCK_WAIT = 30_000
/** SQLite has no queue for its lock, so a waiter tries again at least this often. */
const LONGEST_POLL = 8
/** After holding the lock for this long, callers' transactions leave it free for one poll. */
const LONGEST_TURN = 200
const MAX_CACHED_STATEMENTS = 200

export async function openSqlite(
  target: SqliteTarget,
  file: FileWatch,
  {create, role}: ConnectOptions,
): Promise<Connection> {
  file.refuseLeftoverLog()
  if (!create && !target.isInMemory && !existsSync(target.path)) {
    throw new NotMigratedError(`The database ${target.description} does not exist yet. Run: task-cli migrate`)
  }
  const Sqlite = await loadSqlite()
  let connection: Connection | undefined
  try {
    // SQLite's own busy wait would block the event loop.
    connection = new SqliteConnection(new Sqlite(target.path, {timeout: 0}), target, role === 'application')
    // In WAL mode the driver defaults to NORMAL, which can lose commits when the power fails.
    await connection.query({sql: 'pragma synchronous = full', parameters: []})
    if (!target.isInMemory) connection.isOutdated = file.watch()
    return connection
  } catch (cause) {
    connection?.close()
    if (cause instanceof ConnectionError) throw cause
    refuseMissingBinary(cause)
    throw new ConnectionError(`Cannot open ${target.description}: ${messageOf(cause)}`, {cause})
  }
}

function isBusy(error: unknown): boolean {
  return hasCode(error, 'SQLITE_BUSY') || hasCode(error, 'SQLITE_BUSY_RECOVERY')
}

class SqliteConnection implements Connection {
  readonly isLocal = true
  readonly #statements = new Map<string, BetterSqlite.Statement<unknown[]>>()
  #turnBegan = 0
  #lastUsed = Number.NEGATIVE_INFINITY

  constructor(
    private readonly database: BetterSqlite.Database,
    private readonly target: SqliteTarget,
    /**
     * True for callers' transactions. They stay open across awaits, so without pauses a series of them would keep the
     * lock.
     */
    private readonly takesTurns: boolean,
  ) {}

  get broken(): boolean {
    return !this.database.open
  }

  query(statement: Statement): MaybePromise<QueryResult> {
    if (this.takesTurns && !this.database.inTransaction && this.#turnIsOver()) {
      return sleep(LONGEST_POLL + 2).then(() => this.query(statement))
    }
    try {
      return this.#execute(statement)
    } catch (error) {
      if (isBusy(error)) return this.#executeWhenFree(statement)
      throw error
    }
  }

  #turnIsOver(): boolean {
    const now = monotonicNow()
    if (now - this.#lastUsed > LONGEST_POLL) this.#turnBegan = now
    return now - this.#turnBegan > LONGEST_TURN
  }

  async #executeWhenFree(statement: Statement): Promise<QueryResult> {
    const began = monotonicNow()
    for (;;) {
      await sleep(1 + Math.random() * Math.min(LONGEST_POLL - 1, (monotonicNow() - began) / 20))
      try {
        return this.#execute(statement)
      } catch (cause) {
        if (!isBusy(cause)) throw cause
        if (monotonicNow() - began < LOCK_WAIT) continue
        const message = `The database ${this.target.description} stayed locked by another writer for ${LOCK_WAIT / 1000} s.`
        throw new ConnectionError(message, {cause})
      }
    }
  }

  #execute({sql, parameters}: Statement): QueryResult {
    // After a full disk or an I/O error, SQLite has rolled back by itself.
    if (sql === 'rollback' && !this.database.inTransaction) return {rows: [], affected: 0}
    let prepared = this.#statements.get(sql)
    if (!prepared) {
      if (this.#statements.size >= MAX_CACHED_STATEMENTS) this.#statements.clear()
      prepared = this.database.prepare(sql)
      this.#statements.set(sql, prepared)
    }
    if (prepared.reader) return {rows: prepared.all(parameters), affected: 0}
    const {changes, lastInsertRowid} = prepared.run(parameters)
    if (this.takesTurns) this.#lastUsed = monotonicNow()
    return {rows: [], affected: changes, insertId: String(lastInsertRowid)}
  }

  holdProcess(): void {}

  close(): void {
    this.database.close()
  }

  destroy(): void {
    this.close()
  }
}
