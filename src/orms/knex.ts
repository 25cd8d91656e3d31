import type {Orm} from '../task/orm.js'
import {hasMethods} from './shape.js'

interface Knex {
  isTransaction?: boolean
  isCompleted(): boolean
  transaction(work: (trx: Knex) => Promise<void>): Promise<unknown>
  raw(sql: string): unknown
}

export const knex: Orm<Knex, Knex> = {
  name: 'Knex',
  recognize(value) {
    if (!hasMethods(value, 'raw', 'queryBuilder', 'transaction')) return undefined
    return (value as Knex).isTransaction ? 'transaction' : 'client'
  },
  transaction: (client, work) => client.transaction(work),
  query: (trx, sql) => trx.raw(sql),
  execute: (trx, sql) => trx.raw(sql),
  isOpen: (trx) => (trx.isCompleted() ? false : undefined),
}
