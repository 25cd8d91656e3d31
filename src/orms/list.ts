import type {Orm} from '../task/orm.js'
import {drizzle} from './drizzle.js'
import {knex} from './knex.js'
import {mikroOrm} from './mikro-orm.js'
import {postgresJs} from './postgres-js.js'
import {prisma} from './prisma.js'
import {sequelize} from './sequelize.js'
import {typeorm} from './typeorm.js'

/** Kysely is not among them: the manager's own transactions are Kysely's, and `database/` handles any instance. */
const BUILT_IN: readonly Orm[] = [drizzle, prisma, typeorm, sequelize, knex, mikroOrm, postgresJs]

export interface RecognizedOrm {
  orm: Orm
  role: 'client' | 'transaction'
}

/** Returns the ORM that `value` belongs to. Those that the application has added are asked first. */
export function findOrm(value: unknown, added: readonly Orm[]): RecognizedOrm | undefined {
  if (Object(value) !== value) return undefined
  for (const orm of [...added, ...BUILT_IN]) {
    const role = orm.recognize(value as object)
    if (role) return {orm, role}
  }
  return undefined
}
