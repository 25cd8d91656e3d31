import type {Database} from '../database/database.js'
import type {MigrationSupport} from '../database/dialect.js'
import type {DbOperation} from '../database/operation.js'
import type {SqlTarget} from '../database/session.js'
import type {Tables} from '../database/tables.js'
import {DatabaseError} from '../task/errors.js'
import {sleep} from '../task/host.js'
import type {MigrationReport} from '../task/reports.js'
import {planMigration, type SchemaChange} from './plan.js'
import {type FoundSchema, LATEST_VERSION} from './state.js'

/** How often a change may give up waiting for a table's lock before `migrate` fails. */
const MAX_LOCK_TIMEOUTS = 45
const PAUSE_AFTER_LOCK_TIMEOUT = 1000
/** Long enough for the writers that waited for one change to get their turn before the next. */
const PAUSE_BETWEEN_CHANGES = 100

/**
 * Brings the schema up to date. It is safe to repeat, to interrupt, and to run from many processes at once.
 *
 * While a change waits for an open transaction, every other statement on the table queues behind the change. On a
 * live table that would be an outage. So a change waits only a second, lets the queue pass, and tries again.
 */
export async function migrateSchema(database: Database, tables: Tables, timeZone?: string): Promise<MigrationReport> {
  const {migration} = database.dialect
  const session = database.session('operator')
  // If there is nothing to do, this takes no lock and needs no right to change the schema.
  const unlocked = await session.run(() => planMigration(database, tables, timeZone))
  if (unlocked.changes.length === 0 && unlocked.schema.state === 'current') return toReport(unlocked.schema)
  let before: FoundSchema | undefined
  const round = function* (): DbOperation<SchemaChange[]> {
    const {schema, changes} = yield* planMigration(database, tables, timeZone)
    before ??= schema
    return yield* applySome(migration, changes)
  }
  for (let timeouts = 0; ; ) {
    try {
      const [next] = await session.run(() => migration.exclusively(tables, round))
      if (!next) return toReport(before ?? unlocked.schema)
      const {onlineIndex} = migration
      const index = next.onlineIndex
      if (onlineIndex && index) await session.run(() => onlineIndex.build(tables, index))
      else await sleep(PAUSE_BETWEEN_CHANGES)
    } catch (error) {
      if (!(error instanceof DatabaseError && migration.isLockTimeout(error.cause ?? {}))) throw error
      if (++timeouts === MAX_LOCK_TIMEOUTS) {
        throw new DatabaseError('An open transaction keeps the task table in use. End it, and migrate again.', {
          cause: error.cause,
        })
      }
      await sleep(PAUSE_AFTER_LOCK_TIMEOUT)
    }
  }
}

/** Applies as many changes as can share one transaction without holding up writers. Returns the other changes. */
function* applySome(migration: MigrationSupport, changes: readonly SchemaChange[]): DbOperation<SchemaChange[]> {
  for (const [place, change] of changes.entries()) {
    if (change.onlineIndex) return changes.slice(place)
    for (const statement of change.statements) yield statement
    if (change.isLive && migration.isTransactional) return changes.slice(place + 1)
  }
  return []
}

function toReport({version, state}: FoundSchema): MigrationReport {
  return {from: version, to: Math.max(version, LATEST_VERSION), adopted: state === 'gta'}
}

/** Creates the whole schema in a database that no other process can reach, as a dry run has. */
export function* createSchema(target: SqlTarget, tables: Tables): DbOperation<void> {
  for (const {statements} of (yield* planMigration(target, tables)).changes)
    for (const statement of statements) yield statement
}
