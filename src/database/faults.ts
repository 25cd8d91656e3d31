import {ConnectionError, DatabaseError, TaskCliError} from '../task/errors.js'

/**
 * - `conflict`: the database rolled the work back to settle a race. Running it again is safe.
 * - `unavailable`: the database is out of reach or takes no writes. Whether the work was done is unknown.
 * - `duplicate`: a unique index refused a row.
 * - `data`: the database cannot hold one of the values.
 */
export type Fault = 'conflict' | 'unavailable' | 'duplicate' | 'data' | 'other'

// PostgreSQL's SQLSTATE, SQLite's result code, or Node's own code.
const BY_CODE: ReadonlyArray<readonly [RegExp, Fault]> = [
  [/^(40001|40P01)$/, 'conflict'],
  [/^(23505|SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY))$/, 'duplicate'],
  [/^(22\w{3}|54000|SQLITE_TOOBIG)$/, 'data'],
  [/^(08\w{3}|57P0\d|53\w{3}|25006|25P03|SQLITE_(BUSY|FULL|IOERR|READONLY|CANTOPEN)\w*)$/, 'unavailable'],
  [/^(E(CONN\w+|PIPE|TIMEDOUT|HOSTUNREACH|NETUNREACH|NOTFOUND|AI_AGAIN)|PROTOCOL_CONNECTION_LOST)$/, 'unavailable'],
]

// mysql2's names for the numbers above 1900 are MySQL's, and MariaDB uses those numbers for other things.
const BY_MYSQL_NUMBER: Readonly<Record<number, Fault>> = {
  1020: 'conflict', // record changed since it was read
  1213: 'conflict', // deadlock, or a Galera certification failure
  1062: 'duplicate',
  1153: 'data', // packet too large
  1366: 'data', // incorrect string value
  1406: 'data', // too long
  1021: 'unavailable', // disk full
  1040: 'unavailable', // too many connections
  1047: 'unavailable', // Galera node not ready
  1053: 'unavailable', // shutting down
  1114: 'unavailable', // table full
  1290: 'unavailable', // read-only
  1792: 'unavailable', // read-only transaction
  1836: 'unavailable', // read-only mode
  1927: 'unavailable', // connection killed
  4031: 'unavailable', // closed for inactivity
}

export function classify(error: unknown): Fault {
  if (error instanceof ConnectionError) return 'unavailable'
  if (error instanceof DatabaseError) return classify(error.cause)
  const {code, errno, fatal, message} = (error ?? {}) as Record<string, unknown>
  const known =
    (typeof errno === 'number' ? BY_MYSQL_NUMBER[errno] : undefined) ??
    BY_CODE.find(([pattern]) => typeof code === 'string' && pattern.test(code))?.[1]
  if (known) return known
  // pg gives these no code.
  const lost = /^Connection terminated|is not queryable$/.test(String(message))
  return fatal === true || lost || isReadTimeout(error) ? 'unavailable' : 'other'
}

/** pg's `query_timeout` has passed. The server has not been told, and is still at work on the statement. */
export function isReadTimeout(error: unknown): boolean {
  return error instanceof Error && error.message === 'Query read timeout'
}

/** A driver's error as one of ours. */
export function toOwnError(error: unknown, description: string): TaskCliError {
  if (error instanceof TaskCliError) return error
  return classify(error) === 'unavailable'
    ? new ConnectionError(`The database ${description} is unavailable: ${messageOf(error)}${adviceOn(error)}`, {
        cause: error,
      })
    : new DatabaseError(`The database ${description} refused a statement: ${messageOf(error)}`, {cause: error})
}

function adviceOn(error: unknown): string {
  // A quota or a file size limit comes as a plain I/O error.
  const {code} = error as {code?: unknown}
  return /^SQLITE_(FULL|IOERR)/.test(String(code)) ? '. Check the free space on its disk.' : ''
}

export function messageOf(error: unknown): string {
  // Node reports a host with several addresses as an AggregateError with no message.
  if (error instanceof AggregateError && error.errors.length > 0) return messageOf(error.errors[0])
  return error instanceof Error ? error.message : String(error)
}
