import {InvalidOptionError, InvalidStateError} from '../task/errors.js'
import {isKysely, kindOf, queryThrough} from './application-database.js'
import {compiler} from './compile.js'
import type {DatabaseKind, Query} from './connection.js'
import {fromDriverResult} from './drivers/result.js'
import {type Session, transactionSession, type Wire} from './session.js'

/** Lets any ORM that can run SQL lend its transaction. */
export interface TransactionAdapter {
  /**
   * Runs one complete statement, which has no parameters, inside the transaction. Returns the rows, or the driver's
   * result as it is.
   */
  runSql(sql: string): unknown
}

/** A Kysely transaction, a `pg` client, a `mysql2` connection, a `better-sqlite3` database, or an adapter. */
export type ForeignTransaction =
  | TransactionAdapter
  | {readonly isTransaction: boolean}
  | {query(sql: never, ...rest: never[]): unknown}
  | {readonly inTransaction: boolean}

export interface JoinedTransaction {
  session: Session
  /** Only for better-sqlite3, whose transaction may end before anything asynchronous gets its turn. */
  isSynchronous?: boolean
}

/** Every member that tells the kinds of handle apart, or is called on one of them. */
interface Handle extends Partial<TransactionAdapter> {
  inTransaction?: boolean
  prepare(sql: string): {reader: boolean; all(parameters: unknown): unknown; run(parameters: unknown): unknown}
  query(sql: string | object, parameters?: readonly unknown[]): Promise<unknown>
  promise?(): Handle
  isCommitted?: boolean
  isRolledBack?: boolean
  escapeIdentifier?: unknown
  getTransactionStatus?(): string | null
  readyForQuery?: boolean
  beginTransaction?: unknown
  totalCount?: number
  getConnection?: unknown
}

const joined = new WeakMap<Wire, WeakMap<object, JoinedTransaction>>()

/** The same handle always gives the same session, so that concurrent calls on it take turns. */
export function joinTransaction(wire: Wire, handle: ForeignTransaction): JoinedTransaction {
  if (typeof handle !== 'function' && (typeof handle !== 'object' || handle === null)) throw unknownHandle()
  const known = joined.get(wire) ?? new WeakMap<object, JoinedTransaction>()
  const transaction = known.get(handle) ?? recognize(wire, handle as unknown as Handle)
  joined.set(wire, known.set(handle, transaction))
  if (isOutsideTransaction(handle as unknown as Handle)) {
    throw new InvalidStateError(
      'What runWithTx was given is not in a transaction, so the task would commit on its own.',
    )
  }
  return transaction
}

/** As far as the driver can tell without a statement. */
function isOutsideTransaction(handle: Handle): boolean {
  if (handle.runSql) return false
  // What a busy pg client is waiting for may be its `begin`.
  if (handle.getTransactionStatus) return handle.getTransactionStatus() === 'I' && handle.readyForQuery === true
  return handle.inTransaction === false || handle.isCommitted === true || handle.isRolledBack === true
}

function recognize(wire: Wire, handle: Handle): JoinedTransaction {
  const through = (kind: DatabaseKind, query: Query): Session => {
    if (kind === wire.kind) return transactionSession(wire, query)
    throw new InvalidOptionError(
      `runWithTx was given a ${kind} transaction, but the manager's database is ${wire.kind}.`,
    )
  }
  if (typeof handle.runSql === 'function') {
    const {kind, description, onStatement} = wire
    const inlined: Wire = {kind, description, onStatement, compile: compiler(kind, true)}
    // An ORM that answers at once may commit before anything asynchronous gets its turn.
    const query: Query = ({sql}) => {
      const answer = handle.runSql?.(sql)
      return isThenable(answer) ? Promise.resolve(answer).then(fromDriverResult) : fromDriverResult(answer)
    }
    return {session: transactionSession(inlined, query)}
  }
  if (isKysely(handle) ? !handle.isTransaction : handle.totalCount !== undefined || handle.getConnection) {
    throw new InvalidOptionError('runWithTx was given a pool, not a transaction, so the task would commit on its own.')
  }
  if (isKysely(handle)) return {session: through(kindOf(handle), queryThrough(handle))}
  if (typeof handle.inTransaction === 'boolean') {
    const session = through('sqlite', ({sql, parameters}) => {
      const statement = handle.prepare(sql)
      return fromDriverResult(statement.reader ? statement.all(parameters) : statement.run(parameters))
    })
    return {session, isSynchronous: true}
  }
  if (handle.escapeIdentifier || handle.getTransactionStatus) {
    return {
      session: through('postgres', async ({sql, parameters}) => fromDriverResult(await handle.query(sql, parameters))),
    }
  }
  if (!handle.beginTransaction) throw unknownHandle()
  const connection = handle.promise?.() ?? handle
  // The connection may have been told to shape its rows otherwise.
  const plainRows = {rowsAsArray: false, nestTables: false}
  return {session: through('mysql', async ({sql}) => fromDriverResult(await connection.query({sql, ...plainRows}, [])))}
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function'
}

function unknownHandle(): InvalidOptionError {
  return new InvalidOptionError(
    'runWithTx takes a Kysely transaction, a pg client, a mysql2 connection, a better-sqlite3 database, or {runSql}.',
  )
}
