import {mysqlDriver} from '../dialects/mysql/driver.js'
import {postgresDriver} from '../dialects/postgres/driver.js'
import {sqliteDriver} from '../dialects/sqlite/driver.js'
import type {DatabaseKind} from './connection.js'
import type {Driver} from './driver.js'

/**
 * The drivers are listed apart from the dialects, because the heartbeat's thread needs only a driver and must not
 * load Kysely. A URL is offered to them in this order. The last one takes any file path.
 */
export const DRIVERS: Record<DatabaseKind, Driver> = {
  postgres: postgresDriver,
  mysql: mysqlDriver,
  sqlite: sqliteDriver,
}
