import type {Kysely} from 'kysely'
import type {Query} from '../database/connection.js'
import type {Database} from '../database/database.js'
import {withGuard} from '../database/kysely-guard.js'
import {followDerived, queryThrough} from '../database/kysely-handles.js'
import {type Session, transactionSession} from '../database/session.js'
import type {Tables} from '../database/tables.js'
import type {TransactionGuard} from '../database/transaction-guard.js'

/** A transaction that has just been opened for the manager. */
export interface OpenedTransaction {
  /** What the callback gets. */
  tx: object
  query: Query
  session: Session
  guard: TransactionGuard
  /** Runs `work` in a savepoint of the ORM's own. Returns undefined, without calling `work`, if one in SQL will do. */
  savepoint?(work: (tx: object) => Promise<void>): PromiseLike<unknown> | undefined
  /** Writes what the ORM has kept in memory. */
  flush?(tx: object): PromiseLike<unknown> | undefined
}

export interface OpenOptions {
  /** The manager's tables. In a dry run they are in another database, and this is undefined. */
  tables: Tables | undefined
  /** Rolls the transaction back at once, whatever `work` is waiting for. */
  signal: AbortSignal | undefined
}

/** What the manager opens a transaction through: its own database, or an ORM of the application's. */
export interface TransactionSource {
  /** True if the callback gets a Kysely transaction. */
  readonly isKysely: boolean
  /** Rejects if the source cannot be used with the manager's database. */
  verify?(): Promise<void>
  /** Returns whether an error from before the callback means that no connection was to be had. */
  lacksConnection(error: unknown): boolean
  /** Resolves only if the transaction has really committed. */
  open(options: OpenOptions, work: (opened: OpenedTransaction) => Promise<void>): Promise<void>
}

/** Opens Kysely transactions on `opener`. Statements are cancelled, if need be, from a connection of `database`. */
export function kyselySource(opener: Database, database = opener): TransactionSource {
  return {
    isKysely: true,
    lacksConnection: () => true,
    open: (options, work) =>
      opener.transaction((tx: Kysely<unknown>) =>
        withGuard(tx, {...options, database}, (guard) => {
          const query = queryThrough(tx)
          followDerived(tx)
          return work({tx, query, session: transactionSession(database, query), guard})
        }),
      ),
  }
}
