import type {EntityManager as MikroManager} from '@mikro-orm/postgresql'
import type {BetterSQLite3Database} from 'drizzle-orm/better-sqlite3'
import type {MySql2Database} from 'drizzle-orm/mysql2'
import type {NodePgDatabase} from 'drizzle-orm/node-postgres'
import {integer, pgTable} from 'drizzle-orm/pg-core'
import type {PostgresJsDatabase} from 'drizzle-orm/postgres-js'
import type {Knex} from 'knex'
import type {Kysely, Transaction} from 'kysely'
import type {Sql, TransactionSql} from 'postgres'
import type {Sequelize, Transaction as SequelizeTransaction} from 'sequelize'
import {defineTask, type RunningTask, type TaskManager, type TransactionOf} from 'task-cli'
import type {DataSource, EntityManager} from 'typeorm'
import {expectTypeOf} from 'vitest'
import type {PrismaClient} from './generated/postgres/prisma/client.js'

declare const manager: TaskManager
declare const task: RunningTask

type OwnTx<Db extends {transaction(work: never): unknown}> = Parameters<Db['transaction']>[0] extends (
  tx: infer Tx,
) => unknown
  ? Tx
  : unknown

const ledger = pgTable('ledger', {id: integer('id').primaryKey()})
declare const drizzle: NodePgDatabase<{ledger: typeof ledger}>
expectTypeOf(manager.transaction(drizzle, (tx) => tx.query.ledger.findMany())).toEqualTypeOf<Promise<{id: number}[]>>()
drizzle.transaction((tx) => manager.runWithTx(tx, 'ship'))
defineTask({
  key: 'book',
  handler: (payment: {id: number}, {transaction}) =>
    transaction(drizzle, async (tx) => {
      await tx.insert(ledger).values(payment)
      // @ts-expect-error The id is a number.
      await tx.insert(ledger).values({id: 'one'})
    }),
})
expectTypeOf<TransactionOf<PostgresJsDatabase>>().toEqualTypeOf<OwnTx<PostgresJsDatabase>>()
expectTypeOf<TransactionOf<MySql2Database>>().toEqualTypeOf<OwnTx<MySql2Database>>()
expectTypeOf<TransactionOf<BetterSQLite3Database>>().toEqualTypeOf<OwnTx<BetterSQLite3Database>>()

declare const prisma: PrismaClient
expectTypeOf(task.transaction(prisma, (tx) => tx.entry.count())).toEqualTypeOf<Promise<number>>()
expectTypeOf(task.transaction(prisma.$extends({}), (tx) => tx.entry.count())).toEqualTypeOf<Promise<number>>()
// @ts-expect-error A transaction cannot connect.
manager.transaction(prisma, (tx) => tx.$connect())
prisma.$transaction((tx) => manager.runManyWithTx(tx, 'ship', [1]))

declare const others: {
  typeorm: DataSource
  sequelize: Sequelize
  knex: Knex
  mikro: MikroManager
  sql: Sql
  kysely: Kysely<{ledger: {id: number}}>
  added: {atomically(work: (tx: Date) => unknown): unknown}
}
task.transaction(others.typeorm, (tx) => expectTypeOf(tx).toEqualTypeOf<EntityManager>())
task.transaction(others.typeorm.manager, (tx) => expectTypeOf(tx).toEqualTypeOf<EntityManager>())
task.transaction(others.sequelize, (tx) => expectTypeOf(tx).toEqualTypeOf<SequelizeTransaction>())
task.transaction(others.knex, (tx) => expectTypeOf(tx).toEqualTypeOf<Knex.Transaction>())
task.transaction(others.mikro, (tx) => expectTypeOf(tx).toEqualTypeOf<MikroManager>())
task.transaction(others.sql, (tx) => expectTypeOf(tx).toEqualTypeOf<TransactionSql>())
task.transaction(others.kysely, (tx) => expectTypeOf(tx).toEqualTypeOf<Transaction<{ledger: {id: number}}>>())
expectTypeOf(task.transaction(others.added, (tx: Date) => tx.getTime())).toEqualTypeOf<Promise<number>>()
others.sequelize.transaction((tx) => manager.runWithTx(tx, 'ship'))
others.sql.begin((tx) => manager.runWithTx(tx, 'ship'))
