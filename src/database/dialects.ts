import {type Kysely, sql} from 'kysely'
import {mysqlDialect} from '../dialects/mysql/dialect.js'
import {postgresDialect} from '../dialects/postgres/dialect.js'
import {sqliteDialect} from '../dialects/sqlite/dialect.js'
import {InvalidOptionError} from '../task/errors.js'
import type {DatabaseKind} from './connection.js'
import type {Dialect} from './dialect.js'

/** With `drivers.ts`, this is the only file of the core that names the databases. */
export const DIALECTS: Record<DatabaseKind, Dialect> = {
  postgres: postgresDialect,
  mysql: mysqlDialect,
  sqlite: sqliteDialect,
}

/** Asks the instance how it spells SQL, which also works for a third party's Kysely dialect. */
export function dialectOf(kysely: Kysely<unknown>): Dialect {
  const sample = sql`${1} ${sql.id('a')}`.compile(kysely.withoutPlugins()).sql
  const dialect = Object.values(DIALECTS).find((candidate) => candidate.kysely.sample === sample)
  if (!dialect) throw new InvalidOptionError('The Kysely instance is not for PostgreSQL, MySQL, MariaDB or SQLite.')
  return dialect
}
