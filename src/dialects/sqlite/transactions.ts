import {SqliteDialect, sql} from 'kysely'
import type {Query} from '../../database/connection.js'
import type {KyselySupport, TransactionSupport} from '../../database/dialect.js'
import {fromDriverResult} from '../../database/result.js'
import {endsTransaction, headOfStatement} from '../../database/sql-text.js'

// A deferred transaction that reads and then writes fails at once if another process has written in between.
const BEGIN = 'begin immediate'

/** The members of a better-sqlite3 database that are used here. */
interface SqliteHandle {
  inTransaction?: boolean
  prepare(sql: string): {reader: boolean; all(parameters: unknown): unknown; run(parameters: unknown): unknown}
}

export const sqliteTransactions: TransactionSupport = {
  beginOwn: () => BEGIN,
  beginLent: [BEGIN],
  beginForCaller: () => [BEGIN],
  effectOf: (statement) => (endsTransaction(headOfStatement(statement)) ? 'ends' : 'writes'),
  // A constraint or a trigger can end the transaction. SQLite refuses to begin one inside another.
  *survived() {
    try {
      yield sql`begin`
    } catch {
      return true
    }
    yield sql`rollback`
    return false
  },
  recognize(database: SqliteHandle) {
    if (typeof database.inTransaction !== 'boolean') return undefined
    return {
      query({sql, parameters}) {
        const statement = database.prepare(sql)
        return fromDriverResult(statement.reader ? statement.all(parameters) : statement.run(parameters))
      },
      isSynchronous: true,
      isInTransaction: () => database.inTransaction,
    }
  },
}

export const sqliteKysely: KyselySupport = {
  sample: '? "a"',
  stockDialect: (database) => new SqliteDialect({database}),
  afterBegin: takeWriteLock,
}

/** Replaces Kysely's deferred transaction with one that holds the write lock. */
async function takeWriteLock(query: Query): Promise<void> {
  const send = async (sql: string): Promise<unknown> => query({sql, parameters: []})
  await send('rollback')
  await send(BEGIN).catch(async (error: unknown) => {
    // Kysely is about to roll back, and would hide this error if there were nothing to roll back.
    await send('begin')
    throw error
  })
}
