// By number, because mysql2's names for the numbers above 1900 are MySQL's, and MariaDB uses them for other things.
import type {Driver, DriverError, Fault, Reason} from '../../database/driver.js'
import {hasCode} from '../../task/errors.js'
import {messageOf} from '../../task/text.js'
import {serverConnector} from '../shared/connect.js'
import type {ServerTarget} from '../shared/server-url.js'
import {TOO_LARGE} from './packet.js'
import {takesWrites} from './takes-writes.js'
import {parseMysqlUrl} from './url.js'

const BY_NUMBER: Readonly<Record<number, Fault>> = {
  1020: 'conflict', // record changed since it was read
  1213: 'conflict', // deadlock, or a Galera certification failure
  1062: 'duplicate',
  1153: 'data', // packet too large
  1301: 'data', // a function's result is larger than the packet
  1366: 'data', // incorrect string value
  1406: 'data', // too long
  1021: 'unavailable', // disk full
  1036: 'unavailable', // table is read-only
  1040: 'unavailable', // too many connections
  1047: 'unavailable', // Galera node not ready
  1053: 'unavailable', // shutting down
  1114: 'unavailable', // table full
  1203: 'unavailable', // too many connections for the user
  1226: 'unavailable', // one of the user's quotas is used up
  1290: 'unavailable', // read-only
  1792: 'unavailable', // read-only transaction
  1836: 'unavailable', // read-only mode
  1874: 'unavailable', // InnoDB is read-only
  1881: 'unavailable', // forced recovery
  1927: 'unavailable', // connection killed
  3032: 'unavailable', // offline mode
  4031: 'unavailable', // closed for inactivity
}

/** A server never uses these numbers. Proxies pass on their client library's (2000s), and ProxySQL has its own (9000s). */
function isFromProxy(errno: unknown): boolean {
  return typeof errno === 'number' && ((errno >= 2000 && errno < 3000) || (errno >= 9000 && errno < 10_000))
}

/** The SQLSTATEs of a refused statement: bad data, a constraint, a missing right or a trigger's signal. */
const REFUSAL_SQLSTATE = /^(01|2[123]|4[245])/
/**
 * Refusals that have no SQLSTATE of their own: a lock wait that timed out, a missing default, and a check constraint.
 */
const REFUSAL_NUMBERS = new Set<unknown>([1205, 1364, 3819])

/** The words of a server with `require_secure_transport`, and of PlanetScale. */
const DEMANDS_TLS = /insecure (transport|connections)|must use SSL/

const REASONS: Readonly<Record<number, Reason>> = {
  1040: 'no-connections',
  1203: 'no-connections',
  1205: 'timeout', // of a lock
  1969: 'timeout', // of a statement, on MariaDB
  3024: 'timeout', // of a statement, on MySQL
  4031: 'held-too-long',
  1054: 'schema',
  1146: 'schema',
}

function reasonOf({errno, code, message}: DriverError): Reason | undefined {
  if (code === TOO_LARGE) return 'too-large'
  if (errno === 1226 && /max_user_connections/.test(String(message))) return 'no-connections'
  return typeof errno === 'number' ? REASONS[errno] : undefined
}

export const mysqlDriver: Driver = {
  parseUrl: parseMysqlUrl,
  connector: (target: ServerTarget) =>
    serverConnector(target, async () => ({
      open: (await import('./connection.js')).open,
      takesWrites,
      reasonOf,
      // MySQL 8's default login needs TLS whenever the server has not cached the password, as after each restart.
      needsTls: (error) => hasCode(error, 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') || DEMANDS_TLS.test(messageOf(error)),
    })),
  reasonOf,
  takesWrites,
  isRefusal: ({errno, sqlState}) =>
    typeof errno === 'number' && (REFUSAL_NUMBERS.has(errno) || REFUSAL_SQLSTATE.test(String(sqlState))),
  // 1644 is a trigger's signal, 3819 is MySQL's check constraint, and 1364 is a trigger's incomplete insert.
  isAboutRow: ({errno, sqlState}) => [1364, 1644, 3819].includes(Number(errno)) || /^(22|23|45)/.test(String(sqlState)),
  classify({errno, code, fatal}) {
    const known = typeof errno === 'number' ? BY_NUMBER[errno] : undefined
    return (
      known ?? (fatal === true || isFromProxy(errno) || code === 'PROTOCOL_CONNECTION_LOST' ? 'unavailable' : undefined)
    )
  },
}
