import type {Database} from '../database/database.js'
import {openDatabase} from '../database/open.js'
import {IN_MEMORY} from '../database/url.js'
import {migrateSchema} from '../schema/migrate.js'
import {type MigrationPlan, planMigration} from '../schema/plan.js'
import {NO_SCHEMA, readSchema} from '../schema/state.js'
import type {Store} from '../store/store.js'
import {checkOptionNames, checkTimeZone} from '../task/checks.js'
import {hasCode} from '../task/errors.js'
import type {MigrateOptions} from '../task/operation-options.js'
import type {MigrationReport, SchemaState} from '../task/reports.js'

function zoneOf(options: MigrateOptions): string | undefined {
  checkOptionNames(options, ['timeZone'], 'migrate')
  return options.timeZone === undefined ? undefined : checkTimeZone(options.timeZone)
}

export async function migrate(store: Store, options: MigrateOptions): Promise<MigrationReport> {
  const {database} = store
  const timeZone = zoneOf(options)
  // Plan first, so that a database file which is refused stays completely untouched. That also locates the tables.
  await migrationSql(store, options)
  await database.create()
  const report = await migrateSchema(database, store.tables, timeZone)
  store.forgetSchema()
  return report
}

export async function checkSchema(store: Store): Promise<SchemaState> {
  const {database} = store
  const read = async (): Promise<SchemaState> =>
    database.session('operator').run(function* () {
      return yield* readSchema(database.dialect, yield* store.locate())
    })
  const {state, version, latest, timeZone} = await read().catch(whenFileIsMissing(async () => NO_SCHEMA))
  return {state, version, latest, timeZone}
}

export async function migrationSql(store: Store, options: MigrateOptions): Promise<string[]> {
  const {database} = store
  const timeZone = zoneOf(options)
  const planOn = async (target: Database): Promise<MigrationPlan> =>
    target.session('operator').run(function* () {
      return yield* planMigration(target, yield* store.locate(), timeZone)
    })
  // A file that does not exist needs what any empty database needs.
  const planOnEmpty = (): Promise<MigrationPlan> =>
    planOn(openDatabase(IN_MEMORY, {transactionPoolSize: 1, leaseTimeout: 1, onStatement() {}}))
  const {changes} = await planOn(database).catch(whenFileIsMissing(planOnEmpty))
  return changes.flatMap(({statements}) => statements.map((statement) => database.dialect.compileInline(statement).sql))
}

function whenFileIsMissing<T>(instead: () => Promise<T>): (error: unknown) => Promise<T> {
  return (error) => (hasCode(error, 'NOT_MIGRATED') ? instead() : Promise.reject(error))
}
