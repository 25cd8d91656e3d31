import {InvalidStateError} from '../task/errors.js'
import {isError} from '../task/host.js'
import {messageOf, quote} from '../task/text.js'
import type {Query} from './connection.js'
import type {Dialect} from './dialect.js'
import {classify} from './faults.js'
import {type DbOperation, runOperation, savepoint} from './operation.js'
import {headOfStatement} from './sql-text.js'
import type {Tables} from './tables.js'

/*
 * Keeps a transaction that is handed to a caller all or nothing. A database can end a transaction in the middle: MySQL
 * commits for a schema change, and MySQL and SQLite roll back after some errors. The connection then goes on in
 * autocommit, and what follows would outlive a rollback.
 *
 * A statement that is known to end the transaction is refused before it is sent. After an error, and after a statement
 * whose text does not tell, the server is asked. Once the transaction has ended, every statement fails with the reason.
 * A statement that only reads or writes rows cannot end a transaction, and costs nothing extra.
 */

const MARK = 'task_cli_mark'

/** A statement has ended the transaction, and what was written until then may have been committed. */
export class CommittedEarlyError extends InvalidStateError {}

export class TransactionGuard {
  #ended: {error: unknown} | undefined
  /** The error of the statement that last failed for a reason of its own. */
  #failure: {error: unknown} | undefined
  #hasWritten = false
  #tookNamedLock = false
  #isCutOff = false

  constructor(
    private readonly dialect: Dialect,
    /** Sends a statement in the transaction, past this guard. */
    private readonly query: Query,
    /** The manager's tables, if they are in this database. */
    private readonly tables?: Tables,
  ) {}

  /** Set once the transaction can no longer commit. */
  get ended(): {error: unknown} | undefined {
    return this.#ended
  }

  /**
   * True if an outage has ended the transaction. The statement's own error may not show that: if the connection is
   * killed, it can be a plain "interrupted".
   */
  get metOutage(): boolean {
    return this.#isCutOff || classify(this.#ended?.error) === 'unavailable'
  }

  /** Makes every further statement, and the commit, fail with `error`. The first error is kept. */
  end(error: unknown): void {
    this.#ended ??= {error}
  }

  check(): void {
    if (this.#ended) throw this.#ended.error
  }

  /** Calls `run`, which sends `sql`. The caller must send one statement at a time. */
  async send<T>(sql: string, run: () => Promise<T>): Promise<T> {
    this.check()
    const effect = this.dialect.transactions.effectOf(sql)
    if (effect === 'ends' || (effect === 'commitsFirst' && this.#hasWritten)) this.#refuse(sql, effect)
    if (effect === 'writes' || effect === 'unknown') this.#hasWritten = true
    this.#tookNamedLock ||= this.dialect.transactions.namedLocks?.isTakenBy(sql) ?? false
    let result: T
    try {
      if (effect === 'commitsFirst') result = await this.#runAndBeginAgain(run)
      else result = await (effect === 'unknown' || effect === 'sets' ? this.#runMarked(sql, run) : run())
      if (effect === 'commitsFirst' || effect === 'unknown') await this.#keepTableVisible(sql)
    } catch (error) {
      return this.failed(error)
    }
    this.check()
    return result
  }

  /** Finds out whether a statement's error has ended the transaction, and throws the error. */
  async failed(error: unknown): Promise<never> {
    this.check()
    const {transactions} = this.dialect
    const fault = classify(error)
    if (!transactions.isAborted?.(error)) this.#failure = {error}
    else if (this.#failure) addReason(error, this.#failure.error)
    if (fault === 'unavailable') this.end(error)
    else if (!(await this.#run(transactions.survived(fault)).catch(() => false))) await this.#endAndBeginEmpty(error)
    throw error
  }

  /** The last step before the commit. Throws unless the commit would keep everything. */
  async confirm(): Promise<void> {
    this.check()
    // After a swallowed error PostgreSQL answers the commit with a rollback, which drivers take for success.
    if (this.#failure && this.dialect.transactions.isAborted) await this.send('select 1', () => this.#ask('select 1'))
  }

  /**
   * The last step before the rollback. An ended transaction also refuses the statement that would release a named lock,
   * and the connection would keep that lock in the pool.
   */
  async releaseNamedLocks(): Promise<void> {
    const {namedLocks} = this.dialect.transactions
    // If this fails, the connection is lost, and its locks with it.
    if (namedLocks && this.#ended && this.#tookNamedLock) await this.#ask(namedLocks.releaseAll).catch(() => {})
  }

  #refuse(sql: string, effect: 'ends' | 'commitsFirst'): never {
    const problem =
      effect === 'ends'
        ? 'would end the transaction. Return from the callback to commit, or throw to roll back'
        : 'would make MySQL commit half of the transaction. Run it before the first write, or outside the transaction'
    this.end(new InvalidStateError(`The statement ${describe(sql)} ${problem}. Nothing was committed.`))
    throw this.#ended?.error
  }

  /**
   * Runs a statement that commits by itself, even if it fails, and begins a new transaction. Nothing was written before
   * it.
   */
  async #runAndBeginAgain<T>(run: () => Promise<T>): Promise<T> {
    try {
      return await run()
    } finally {
      await this.#begin().catch((error: unknown) => this.end(error))
    }
  }

  /**
   * Runs a statement after a savepoint. If the savepoint is gone afterwards, the statement has ended the transaction.
   */
  async #runMarked<T>(sql: string, run: () => Promise<T>): Promise<T> {
    await this.#ask(`savepoint ${MARK}`)
    let failure: unknown
    try {
      return await run()
    } catch (error) {
      failure = error
      throw error
    } finally {
      await this.#ask(`release savepoint ${MARK}`).catch((error: unknown) => this.#markIsGone(sql, error, failure))
    }
  }

  async #markIsGone(sql: string, error: unknown, failure: unknown): Promise<void> {
    if (this.dialect.transactions.isAborted?.(error)) return
    if (classify(error) === 'unavailable') return this.end(failure ?? error)
    if (classify(failure) === 'conflict') return this.#endAndBeginEmpty(failure)
    const reason = failure === undefined ? '' : ` It failed with: ${messageOf(failure)}`
    const message = `The statement ${describe(sql)} ended the transaction. What was written until then may have been committed, and nothing after it is.${reason}`
    await this.#endAndBeginEmpty(new CommittedEarlyError(message, {cause: failure}))
  }

  /**
   * Drops a temporary table that hides the task table. It would last as long as the connection, and take later tasks
   * too.
   */
  async #keepTableVisible(sql: string): Promise<void> {
    const {tables, dialect} = this
    const {hidingTable} = dialect.transactions
    if (!tables || !hidingTable || !sql.toLowerCase().includes(tables.name.toLowerCase())) return
    if (!(await this.#run(hidingTable.exists(tables)))) return
    await this.query(dialect.compile(hidingTable.drop(tables)))
    this.end(hiddenTableError(tables))
  }

  /**
   * Records that the transaction has ended, and begins an empty one. So a statement that bypasses the guard cannot
   * commit by itself, and the coming rollback does not fail.
   */
  async #endAndBeginEmpty(error: unknown): Promise<void> {
    this.end(error)
    await this.#ask('begin').catch(() => {})
  }

  async #begin(): Promise<void> {
    for (const sql of this.dialect.transactions.beginForCaller()) await this.#ask(sql)
  }

  async #ask(sql: string): Promise<void> {
    try {
      await this.query({sql, parameters: []})
    } catch (error) {
      this.#isCutOff ||= classify(error) === 'unavailable'
      throw error
    }
  }

  async #run<T>(operation: DbOperation<T>): Promise<T> {
    return runOperation(operation, this.query, this.dialect.compile, savepoint(MARK))
  }
}

export function hiddenTableError({name}: Tables): InvalidStateError {
  return new InvalidStateError(`A temporary table named ${quote(name)} hides the task table. Give it another name.`)
}

/** Names a statement by its first two words, since the rest may hold private values. */
function describe(sql: string): string {
  return quote(/^\w*(\s+[a-z_]+)?/i.exec(headOfStatement(sql))?.[0])
}

/** Adds the earlier failure to the error. The error is changed and not wrapped, since callers look at its code. */
function addReason(error: unknown, reason: unknown): void {
  if (!isError(error) || error.cause !== undefined) return
  error.message += `. An earlier statement had failed: ${messageOf(reason)}`
  error.cause = reason
}
