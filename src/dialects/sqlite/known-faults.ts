import {sql} from 'kysely'
import {type DbOperation, selectOne} from '../../database/operation.js'
import {warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'

/** For each minor version of SQLite 3 that got the fix, the first patch that has it. Later minor versions all have it. */
const FIXED_IN: Readonly<Record<number, number>> = {44: 6, 50: 7, 51: 3}
const LAST_AFFECTED_MINOR = 51

/**
 * The WAL-reset fault is a race between a checkpoint and a write on another connection, in another thread or process.
 * A worker and its heartbeat's thread are already two such connections. See https://sqlite.org/wal.html#walresetbug
 */
export function* findKnownFault(): DbOperation<Finding | undefined> {
  const found = yield* selectOne<{version: string; journal_mode: string}>(
    sql`select sqlite_version() as version, journal_mode from pragma_journal_mode`,
  )
  if (found?.journal_mode !== 'wal') return undefined
  const [, minor = 0, patch = 0] = found.version.split('.').map(Number)
  if (minor > LAST_AFFECTED_MINOR || patch >= (FIXED_IN[minor] ?? Number.POSITIVE_INFINITY)) return undefined
  return warning(
    'durability',
    `SQLite ${found.version} has a rare fault that can corrupt a file which several threads or processes write.`,
    'Upgrade to a driver with SQLite 3.51.3 or later, such as the newest better-sqlite3.',
  )
}
