import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {Dialect} from '../database/dialect.js'
import {type DbOperation, selectOne} from '../database/operation.js'
import type {Tables} from '../database/tables.js'
import {IncompatibleSchemaError, NotMigratedError, type TaskCliError} from '../task/errors.js'
import type {SchemaState} from '../task/reports.js'
import {quote} from '../task/text.js'
import {readCatalog, rolesOf} from './catalog.js'
import {columnNameOf} from './version.js'
import {VERSION_1_COLUMNS, version1} from './versions/001-initial.js'
import {VERSIONS} from './versions/list.js'

export const LATEST_VERSION = VERSIONS.length

/**
 * Release 0.1.0 refuses a database whose migrations table holds any version but 1. So later versions are recorded in
 * the settings table under this name, where it does not look.
 */
export const VERSION_SETTING = 'schema_version'

export interface FoundSchema extends SchemaState {
  /** True if tasks can be enqueued and run. That is so even if later versions are pending. */
  isUsable: boolean
  /** If the state is `foreign`, the table that is not ours. */
  obstacle?: string
}

export const NO_SCHEMA: FoundSchema = {
  state: 'missing',
  version: 0,
  latest: LATEST_VERSION,
  timeZone: 'UTC',
  isUsable: false,
}

const GTA_TYPES: Readonly<Record<string, RegExp>> = {
  id: /^bigint$/,
  task_key: /^varchar$/,
  task_status: /^varchar$/,
  context: /^(medium|long)text$/,
  argument: /^(medium|long)text$/,
  extra: /^(medium|long)text$/,
  created_at: /^datetime$/,
  updated_at: /^datetime$/,
}

export function* readSchema(dialect: Dialect, tables: Tables): DbOperation<FoundSchema> {
  const catalog = yield* readCatalog(dialect, tables)
  const isOurs = (role: string): boolean => VERSION_1_COLUMNS[role]?.every((name) => catalog[role]?.has(name)) === true
  const foreign = (role: string): FoundSchema => ({...NO_SCHEMA, state: 'foreign', obstacle: tables.nameOf(role)})
  if (isOurs('migrations') && isOurs('settings')) {
    const {base, additive, timeZone} = yield* readRecord(tables)
    // Only a release that gave up on working beside older ones would raise the base version.
    if (base > 1) return {...NO_SCHEMA, state: 'newer', version: Math.max(base, additive), timeZone}
    if (base === 1 && isOurs('tasks')) {
      const version = Math.max(base, additive)
      const isUsable = rolesOf(dialect, VERSIONS.slice(0, version)).every((role) => catalog[role])
      const state = isUsable && version >= LATEST_VERSION ? 'current' : 'outdated'
      return {...NO_SCHEMA, state, version, timeZone, isUsable}
    }
  }
  const clash = Object.keys(VERSION_1_COLUMNS).find((role) => role !== 'tasks' && catalog[role] && !isOurs(role))
  if (clash) return foreign(clash)
  if (!catalog.tasks || isOurs('tasks')) return NO_SCHEMA
  const {gta} = dialect.migration
  const isGta = gta && hasGtaShape(dialect, catalog.tasks) && (yield* gta.isTransactional(tables))
  return isGta ? {...NO_SCHEMA, state: 'gta'} : foreign('tasks')
}

/** Returns the versions that are recorded, or 0 for none. The migrations and settings tables must exist. */
export function* readRecord(tables: Tables): DbOperation<{base: number; additive: number; timeZone: string}> {
  const setting = (name: string): Sql => sql`(select setting from ${tables.settings} where name = ${sql.lit(name)})`
  const row = yield* selectOne<{base: unknown; additive: string | null; zone: string | null}>(sql`
    select max(version) as base, ${setting(VERSION_SETTING)} as additive, ${setting('time_zone')} as zone
    from ${tables.migrations}`)
  return {base: Number(row?.base ?? 0), additive: Number(row?.additive ?? 0) || 0, timeZone: row?.zone ?? 'UTC'}
}

/** An adoption that was interrupted may have left some of our columns in GTA's table. */
function hasGtaShape(dialect: Dialect, columns: ReadonlyMap<string, string>): boolean {
  const added = version1.parts[dialect.kind].flatMap((part) => ('columns' in part ? part.columns : []))
  const virtual = added.map(columnNameOf).filter((name) => !VERSION_1_COLUMNS.tasks?.includes(name))
  return (
    Object.entries(GTA_TYPES).every(([name, type]) => type.test(columns.get(name) ?? '')) &&
    [...columns.keys()].every((name) => name in GTA_TYPES || virtual.includes(name))
  )
}

/** Returns the error to throw if this schema cannot be used, or lacks the version that the caller `needs`. */
export function schemaFault(
  schema: FoundSchema,
  tables: Tables,
  description: string,
  needs = 1,
): TaskCliError | undefined {
  if (schema.isUsable && schema.version >= needs) return undefined
  const table = `The table ${quote(tables.given)} in the database ${description}`
  switch (schema.state) {
    case 'missing':
      return new NotMigratedError(`${table} is not set up yet. Run: task-cli migrate`)
    case 'gta':
      return new NotMigratedError(`${table} is GTA's and has not been adopted yet. Run: task-cli migrate`)
    case 'newer':
      return new IncompatibleSchemaError(
        `${table} has schema version ${schema.version}, and this release of task-cli has ${schema.latest}. Upgrade task-cli.`,
      )
    case 'foreign':
      return new IncompatibleSchemaError(
        `The table ${quote(schema.obstacle)} in the database ${description} belongs to something else, and was left untouched. Choose another name with the table option (--table).`,
      )
    default: {
      const lacks = schema.isUsable
        ? `schema version ${needs}, which adds ${VERSIONS[needs - 1]?.adds}`
        : 'a side table'
      return new NotMigratedError(`${table} lacks ${lacks}. Run: task-cli migrate`)
    }
  }
}
