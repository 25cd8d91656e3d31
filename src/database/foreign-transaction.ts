import {type Kysely, sql} from 'kysely'
import type {RecognizedOrm} from '../orms/list.js'
import {InvalidOptionError, InvalidStateError} from '../task/errors.js'
import {isPromise} from '../task/host.js'
import type {Orm} from '../task/orm.js'
import {andThen, type MaybePromise, type Query} from './connection.js'
import type {Dialect, DriverHandle, SqlContext} from './dialect.js'
import {DIALECTS, dialectOf} from './dialects.js'
import {isKysely, queryThrough} from './kysely-handles.js'
import {type DbOperation, selectOne} from './operation.js'
import {queryThroughOrm} from './orm-statements.js'
import {fromDriverResult} from './result.js'
import type {SameDatabase} from './same-database.js'
import {type Session, type SqlTarget, transactionSession} from './session.js'
import {hiddenTableError} from './transaction-guard.js'
import {Turns} from './turns.js'

/** Lets any ORM that can run SQL lend its transaction. */
export interface TransactionAdapter {
  /**
   * Runs one complete statement, which has no parameters, inside the transaction. Returns the rows, or the driver's
   * result as it is.
   */
  runSql(sql: string): unknown
}

/** An ORM's transaction, a `pg` client, a `mysql2` connection, a `better-sqlite3` database, or an adapter. */
export type ForeignTransaction = TransactionAdapter | object

export interface JoinedTransaction extends Omit<DriverHandle, 'query'> {
  session: Session
  /** Checks, until it has passed once, that the transaction is on the manager's database. */
  verify?: ((sameDatabase: SameDatabase) => MaybePromise<void>) | undefined
}

const adapterTurns = new WeakMap<SqlTarget, Turns>()
const joined = new WeakMap<SqlTarget, WeakMap<object, JoinedTransaction>>()

/** The same handle always gets the same session, so that concurrent calls on the handle take turns. */
export function joinTransaction(
  target: SqlTarget,
  handle: ForeignTransaction,
  found: RecognizedOrm | undefined,
): JoinedTransaction {
  if (typeof handle !== 'function' && (typeof handle !== 'object' || handle === null)) throw unknownHandle()
  refuseClient(found)
  const known = joined.get(target) ?? new WeakMap<object, JoinedTransaction>()
  const transaction = known.get(handle) ?? join(target, handle, found)
  joined.set(target, known.set(handle, transaction))
  if (transaction.isInTransaction() === false) throw notInTransaction()
  return transaction
}

/** The first step of an operation in a caller's transaction. Throws if a write would commit on its own, or go astray. */
export function* checkJoined({dialect, tables}: SqlContext, transaction: JoinedTransaction): DbOperation<void> {
  const {hidingTable, isOpen} = dialect.transactions
  if (hidingTable && (yield* hidingTable.exists(tables))) throw hiddenTableError(tables)
  // This comes last, so that it follows a commit or a rollback that the caller sent without waiting for us.
  if (!(transaction.isInTransaction() ?? (!isOpen || (yield* isOpen(tables))))) throw notInTransaction()
}

function notInTransaction(): InvalidStateError {
  return new InvalidStateError('What runWithTx was given is not in a transaction, so the task would commit on its own.')
}

/** Throws if `runWithTx` was given the object that opens an ORM's transactions. */
export function refuseClient(found: RecognizedOrm | undefined): void {
  if (found?.role !== 'client') return
  throw new InvalidOptionError(
    `runWithTx was given a ${found.orm.name} client, not an open transaction, so the task would commit on its own. Pass the tx that its transaction gives you, or call manager.transaction(db, (tx) => …).`,
  )
}

function join(target: SqlTarget, handle: object, found: RecognizedOrm | undefined): JoinedTransaction {
  if (found) return joinOrm(target, handle, found.orm)
  return isAdapter(handle) ? joinAdapter(target, handle) : joinHandle(target, handle)
}

function joinOrm(target: SqlTarget, tx: object, orm: Orm): JoinedTransaction {
  const {kind, compileInline} = target.dialect
  const session = transactionSession(target, queryThroughOrm(orm, tx, kind), compileInline)
  const isSynchronous = orm.isSynchronous?.(tx) === true
  const subject = `The ${orm.name} transaction`
  return {
    session,
    isSynchronous,
    isInTransaction: () => orm.isOpen?.(tx),
    verify: (same) =>
      andThen(same.check(session, subject, isSynchronous), () =>
        isSynchronous ? undefined : same.checkLibrary(session, subject),
      ),
  }
}

function isAdapter(handle: object): handle is TransactionAdapter {
  return typeof (handle as Partial<TransactionAdapter>).runSql === 'function'
}

function joinAdapter(target: SqlTarget, adapter: TransactionAdapter): JoinedTransaction {
  // Stay synchronous if the ORM is: it may commit before any asynchronous work gets its turn.
  const query: Query = ({sql}) => {
    const answer = adapter.runSql(sql)
    return isPromise(answer) ? Promise.resolve(answer).then(fromDriverResult) : fromDriverResult(answer)
  }
  const own = transactionSession(target, query, target.dialect.compileInline)
  const turns = adapterTurns.get(target) ?? new Turns()
  adapterTurns.set(target, turns)
  // Callers make a new adapter for each call. Those on one connection must take turns, or their ids would get mixed up.
  const session: Session = {
    run: (operation) =>
      andThen(
        own.run(() => identifyConnection(target.dialect)),
        (id) =>
          target.dialect.transactions.connectionId ? turns.take(() => own.run(operation), id) : own.run(operation),
      ),
  }
  return {session, isInTransaction: () => undefined}
}

/** It also shows, before anything is written, that the adapter returns rows. */
function* identifyConnection(dialect: Dialect): DbOperation<string> {
  const id = dialect.digits(dialect.transactions.connectionId ?? sql`1`)
  const answer = (yield* selectOne<{answer?: unknown} | null>(sql`select ${id} as answer`))?.answer
  if (typeof answer === 'string') return answer
  throw new InvalidOptionError(
    "runSql must return the statement's rows as objects, or the driver's result. Use the ORM's call for queries, not the one that returns a count.",
  )
}

function joinHandle(target: SqlTarget, handle: object): JoinedTransaction {
  const {dialect, found} = isKysely(handle) ? recognizeKysely(handle) : recognizeDriver(handle)
  if (found === 'pool') {
    throw new InvalidOptionError(
      'runWithTx was given a pool, not a transaction, so the task would commit on its own. Pass a connection that is in a transaction, or call manager.run.',
    )
  }
  if (dialect !== target.dialect) {
    throw new InvalidOptionError(
      `runWithTx was given a ${dialect.kind} transaction, but the manager's database is ${target.dialect.kind}.`,
    )
  }
  const {query, ...rest} = found
  const session = transactionSession(target, query)
  return {...rest, session, verify: (same) => same.check(session, 'The transaction', rest.isSynchronous)}
}

interface Recognized {
  dialect: Dialect
  found: DriverHandle | 'pool'
}

function recognizeKysely(handle: Kysely<unknown> & {isCommitted?: boolean; isRolledBack?: boolean}): Recognized {
  // Kysely knows nothing of a commit that was typed, or that the database made by itself.
  const isInTransaction = (): false | undefined => (handle.isCommitted || handle.isRolledBack ? false : undefined)
  return {
    dialect: dialectOf(handle),
    found: handle.isTransaction ? {query: queryThrough(handle), isInTransaction} : 'pool',
  }
}

function recognizeDriver(handle: object): Recognized {
  for (const dialect of Object.values(DIALECTS)) {
    const found = dialect.transactions.recognize(handle)
    if (found) return {dialect, found}
  }
  throw unknownHandle()
}

function unknownHandle(): InvalidOptionError {
  return new InvalidOptionError(
    'runWithTx takes a Kysely transaction, a pg client, a mysql2 connection, a better-sqlite3 database, or {runSql}. It also takes a transaction of Drizzle, Prisma, TypeORM, Sequelize, Knex, MikroORM or postgres.js, and the orms option adds others.',
  )
}
