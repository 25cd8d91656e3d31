import {randomInt} from 'node:crypto'
import {sql} from 'kysely'
import {ConnectionError} from '../task/errors.js'
import {sleep} from '../task/host.js'
import type {Query} from './connection.js'
import type {Database} from './database.js'
import {classifyWrapped} from './faults.js'
import {cancelWhile, untilAborted} from './kysely-guard.js'
import {type DbOperation, execute, selectOne} from './operation.js'
import type {Session} from './session.js'
import type {Tables} from './tables.js'
import {CommittedEarlyError, TransactionGuard} from './transaction-guard.js'
import {driverErrorIn} from './wrapped-errors.js'

/*
 * Guards a transaction that an ORM has opened for us. The callback's statements do not pass through us, so the server
 * is asked whether the transaction is still open: before each operation of ours, and after the callback.
 */

/** An idle connection answers within this time, and then there is no statement to cancel. */
const IDLE_ANSWER = 20
const MARK = sql`task_cli_orm`

export interface OrmGuardOptions {
  database: Database
  query: Query
  session: Session
  /** The manager's tables. In a dry run there are none, and the ORM's kind of database is not known. */
  tables: Tables | undefined
  signal: AbortSignal | undefined
}

export class OrmGuard extends TransactionGuard {
  readonly #stamp = randomInt(1, 2 ** 31)

  constructor(private readonly options: OrmGuardOptions) {
    super(options.database.dialect, options.query)
  }

  /** Runs `work`, and throws unless the ORM's commit would keep everything. */
  async around(work: () => Promise<void>): Promise<void> {
    const {database, session, tables, signal} = this.options
    signal?.throwIfAborted()
    const {cancellation} = database.dialect.transactions
    const mark = signal && tables && cancellation && (await session.run(cancellation.mark))
    if (tables && database.dialect.hasOneWriter) await session.run(() => beginOnSqlite(tables, this.#stamp))
    try {
      await untilAborted(signal, this, work)
    } catch (error) {
      if (!signal?.aborted) await this.#explain(error)
      else if (mark) await this.#cancel(() => cancellation.cancel(mark))
      throw this.ended?.error instanceof CommittedEarlyError ? this.ended.error : error
    }
    await this.#confirmOpen()
  }

  /** The first step of each operation. If the database has ended the transaction, it would run in autocommit. */
  *requireOpen(): DbOperation<void> {
    const {database, tables} = this.options
    const {isOpen, isAborted} = database.dialect.transactions
    this.check()
    // PostgreSQL keeps a failed transaction open, and refuses statements by itself.
    if (!tables || isAborted) return
    if (!(yield* isOpen ? isOpen(tables) : hasStamp(this.#stamp))) this.#endEarly()
  }

  async #confirmOpen(): Promise<void> {
    const {database, session, tables} = this.options
    const {isOpen} = database.dialect.transactions
    this.check()
    // After a swallowed error PostgreSQL answers the commit with a rollback, which ORMs take for success.
    if (!tables) await this.#ping()
    else if (!(await session.run(() => (isOpen ? isOpen(tables) : releaseMark())))) this.#endEarly()
  }

  /** Finds out whether the callback's error came with a lost connection, or after writes that were committed. */
  async #explain(error: unknown): Promise<void> {
    const fault = classifyWrapped(error)
    if (fault === 'conflict') return
    if (fault === 'unavailable') {
      await this.#ping().catch((cause: unknown) => {
        const isAborted = this.options.database.dialect.transactions.isAborted?.(cause)
        if (!isAborted) this.end(new ConnectionError("The ORM's connection was lost.", {cause}))
      })
    } else if (!this.options.database.dialect.hasOneWriter) {
      // If it finds an early commit, it notes that in `ended`.
      await Promise.resolve(this.options.session.run(() => this.requireOpen())).catch(() => {})
    }
  }

  #endEarly(): never {
    this.end(
      new CommittedEarlyError(
        'The transaction ended before its callback did: by a statement that commits, such as a schema change on MySQL, or by an error that was caught. Some of its writes may have been committed.',
      ),
    )
    throw this.ended?.error
  }

  /** The ORM's rollback has to wait for a statement that is still running. */
  async #cancel(cancel: () => DbOperation<void>): Promise<void> {
    let isRunning = true
    const answered = this.#ping()
      .catch(() => {})
      .then(() => {
        isRunning = false
      })
    await Promise.race([answered, sleep(IDLE_ANSWER)])
    await cancelWhile(this.options.database, cancel, () => isRunning)
  }

  async #ping(): Promise<void> {
    await this.options.query({sql: 'select 1', parameters: []})
  }
}

function* beginOnSqlite(tables: Tables, stamp: number): DbOperation<void> {
  // This takes the write lock. An ORM's deferred transaction fails at once if it reads, and then writes after a worker.
  yield* execute(sql`update ${tables.settings} set name = name where 0`)
  yield sql`pragma temp.user_version = ${sql.lit(stamp)}`
  yield sql`savepoint ${MARK}`
}

/** The stamp belongs to the connection, and a rollback undoes it. Unlike a failing `begin`, it puts no error in the ORM's log. */
function* hasStamp(stamp: number): DbOperation<boolean> {
  return Number((yield* selectOne<{user_version: unknown}>(sql`pragma temp.user_version`))?.user_version) === stamp
}

/** A savepoint lasts only as long as its transaction. */
function* releaseMark(): DbOperation<boolean> {
  try {
    yield sql`release savepoint ${MARK}`
    return true
  } catch (error) {
    if (driverErrorIn(error).code === 'SQLITE_ERROR') return false
    throw error
  }
}
