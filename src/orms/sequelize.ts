import type {Orm} from '../task/orm.js'
import {hasMethods} from './shape.js'

interface Sequelize {
  transaction(work: (tx: Transaction) => Promise<void>): Promise<unknown>
  query(sql: string, options: object): Promise<unknown[]>
}

interface Transaction {
  sequelize: Sequelize
}

// These override the application's defaults. A statement must not be retried alone after a deadlock.
const PLAIN = {raw: true, plain: false, nest: false, retry: {max: 0}}

export const sequelize: Orm<Sequelize, Transaction> = {
  name: 'Sequelize',
  recognize(value) {
    if (hasMethods(value, 'getQueryInterface', 'transaction')) return 'client'
    return hasMethods(value, 'afterCommit') && 'sequelize' in value ? 'transaction' : undefined
  },
  transaction: (client, work) => client.transaction(work),
  query: (transaction, sql) => transaction.sequelize.query(sql, {...PLAIN, transaction, type: 'SELECT'}),
  async execute(transaction, sql) {
    const [first, metadata] = await transaction.sequelize.query(sql, {...PLAIN, transaction, type: 'RAW'})
    // For an insert on MySQL, these are the new id and the count.
    return typeof first === 'number' ? {insertId: first, affectedRows: metadata} : metadata
  },
}
