import type {Orm} from '../task/orm.js'
import {withFence} from './fence.js'
import {hasMethods} from './shape.js'

interface Sql {
  begin(work: (sql: Sql) => Promise<void>): Promise<unknown>
  savepoint(work: (sql: Sql) => Promise<void>): Promise<unknown>
  unsafe(sql: string): unknown
}

export const postgresJs: Orm<Sql, Sql> = {
  name: 'postgres.js',
  recognize(value) {
    if (typeof value !== 'function' || !hasMethods(value, 'unsafe')) return undefined
    // A reserved connection, on which the caller may have sent `begin`, has no `end`.
    return hasMethods(value, 'end') ? 'client' : 'transaction'
  },
  transaction: (sql, work) => sql.begin((tx) => withFence(tx, work)),
  query: (tx, sql) => tx.unsafe(sql),
  execute: (tx, sql) => tx.unsafe(sql),
  // Outside its own savepoints, postgres.js fails the transaction for an error even if that was caught.
  savepoint: (tx, work) => tx.savepoint((inner) => withFence(inner, work)),
}
