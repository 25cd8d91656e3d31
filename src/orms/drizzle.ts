import type {Orm} from '../task/orm.js'
import {withFence} from './fence.js'
import {whenFree} from './one-connection.js'
import {hasMethods} from './shape.js'

/** A database or a transaction. On SQLite it has `all` and `run`, and elsewhere `execute`. */
interface Drizzle {
  transaction<T>(work: (tx: Drizzle) => T): T
  execute(sql: string): unknown
  all(sql: string): unknown
  run(sql: string): unknown
  $client: {inTransaction: boolean}
  /** Present on the result of `withReplicas`. */
  $primary?: Drizzle
}

const ENTITY_KIND = Symbol.for('drizzle:entityKind')

function kindOf(value: object): string | undefined {
  return (value.constructor as {[ENTITY_KIND]?: string} | undefined)?.[ENTITY_KIND]
}

const primaryOf = (db: Drizzle): Drizzle => db.$primary ?? db
const isSqlite = (db: Drizzle): boolean => hasMethods(db, 'all', 'run')
const isSynchronous = (db: Drizzle): boolean => kindOf(db)?.startsWith('BetterSQLite') === true

export const drizzle: Orm<Drizzle, Drizzle> = {
  name: 'Drizzle',
  recognize(value) {
    if (!hasMethods(value, 'transaction') || !kindOf(primaryOf(value as Drizzle))) return undefined
    return hasMethods(value, 'rollback') ? 'transaction' : 'client'
  },
  async transaction(client, work) {
    const db = primaryOf(client)
    const fenced = (tx: Drizzle): Promise<void> => withFence(tx, work, ['session'])
    await (isSynchronous(db) ? spanAwaits(db, fenced) : db.transaction(fenced))
  },
  query: (tx, sql) => (isSqlite(tx) ? tx.all(sql) : tx.execute(sql)),
  execute: (tx, sql) => (isSqlite(tx) ? tx.run(sql) : tx.execute(sql)),
  // Outside its own savepoints, postgres.js fails the transaction for an error even if that was caught.
  savepoint: (tx, work) => (isSqlite(tx) ? undefined : tx.transaction((inner) => withFence(inner, work, ['session']))),
  isOpen: (tx) => (isSynchronous(tx) ? refusesToBegin(tx) : undefined),
  isSynchronous,
}

/** With better-sqlite3, Drizzle's own transaction ends when its callback returns. So it only provides the `tx`. */
function spanAwaits(db: Drizzle, work: (tx: Drizzle) => Promise<void>): Promise<void> {
  const isOpen = (): boolean => db.$client.inTransaction
  return whenFree(isOpen, async () => {
    db.run('begin immediate')
    try {
      await work(db.transaction((tx) => tx))
      db.run('commit')
    } finally {
      if (isOpen()) db.run('rollback')
    }
  })
}

/** A `tx` does not know that its transaction has ended, but SQLite begins none inside another. */
function refusesToBegin(tx: Drizzle): boolean {
  try {
    tx.run('begin')
  } catch {
    return true
  }
  tx.run('rollback')
  return false
}
