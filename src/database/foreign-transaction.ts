import type {Kysely} from 'kysely'
import {InvalidOptionError, InvalidStateError} from '../task/errors.js'
import type {Query} from './connection.js'
import type {Dialect, DriverHandle} from './dialect.js'
import {DIALECTS, dialectOf} from './dialects.js'
import {isKysely, queryThrough} from './kysely-handles.js'
import {fromDriverResult} from './result.js'
import {type Session, type SqlTarget, transactionSession} from './session.js'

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

export interface JoinedTransaction extends Omit<DriverHandle, 'query'> {
  session: Session
}

const joined = new WeakMap<SqlTarget, WeakMap<object, JoinedTransaction>>()

/** The same handle always gets the same session, so that concurrent calls on the handle take turns. */
export function joinTransaction(target: SqlTarget, handle: ForeignTransaction): JoinedTransaction {
  if (typeof handle !== 'function' && (typeof handle !== 'object' || handle === null)) throw unknownHandle()
  const known = joined.get(target) ?? new WeakMap<object, JoinedTransaction>()
  const transaction =
    known.get(handle) ?? (isAdapter(handle) ? joinAdapter(target, handle) : joinHandle(target, handle))
  joined.set(target, known.set(handle, transaction))
  if (transaction.isOutsideTransaction()) {
    throw new InvalidStateError(
      'What runWithTx was given is not in a transaction, so the task would commit on its own.',
    )
  }
  return transaction
}

function isAdapter(handle: object): handle is TransactionAdapter {
  return typeof (handle as Partial<TransactionAdapter>).runSql === 'function'
}

function joinAdapter(target: SqlTarget, adapter: TransactionAdapter): JoinedTransaction {
  // Stay synchronous if the ORM is: it may commit before any asynchronous work gets its turn.
  const query: Query = ({sql}) => {
    const answer = adapter.runSql(sql)
    return isThenable(answer) ? Promise.resolve(answer).then(fromDriverResult) : fromDriverResult(answer)
  }
  return {session: transactionSession(target, query, target.dialect.compileInline), isOutsideTransaction: () => false}
}

function joinHandle(target: SqlTarget, handle: object): JoinedTransaction {
  const {dialect, found} = isKysely(handle) ? recognizeKysely(handle) : recognizeDriver(handle)
  if (found === 'pool') {
    throw new InvalidOptionError('runWithTx was given a pool, not a transaction, so the task would commit on its own.')
  }
  if (dialect !== target.dialect) {
    throw new InvalidOptionError(
      `runWithTx was given a ${dialect.kind} transaction, but the manager's database is ${target.dialect.kind}.`,
    )
  }
  const {query, ...rest} = found
  return {...rest, session: transactionSession(target, query)}
}

interface Recognized {
  dialect: Dialect
  found: DriverHandle | 'pool'
}

function recognizeKysely(handle: Kysely<unknown> & {isCommitted?: boolean; isRolledBack?: boolean}): Recognized {
  const isOutsideTransaction = (): boolean => handle.isCommitted === true || handle.isRolledBack === true
  return {
    dialect: dialectOf(handle),
    found: handle.isTransaction ? {query: queryThrough(handle), isOutsideTransaction} : 'pool',
  }
}

function recognizeDriver(handle: object): Recognized {
  for (const dialect of Object.values(DIALECTS)) {
    const found = dialect.transactions.recognize(handle)
    if (found) return {dialect, found}
  }
  throw unknownHandle()
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function'
}

function unknownHandle(): InvalidOptionError {
  return new InvalidOptionError(
    'runWithTx takes a Kysely transaction, a pg client, a mysql2 connection, a better-sqlite3 database, or {runSql}.',
  )
}
