import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {Dialect, IndexToBuild} from '../database/dialect.js'
import {type DbOperation, selectOne} from '../database/operation.js'
import type {SqlTarget} from '../database/session.js'
import {SCHEMA_IN_URL, type Tables} from '../database/tables.js'
import {InvalidOptionError} from '../task/errors.js'
import {type Catalog, readCatalog, readMissingIndexes} from './catalog.js'
import {type FoundSchema, readRecord, readSchema, schemaFault, VERSION_SETTING} from './state.js'
import {columnNameOf, type SchemaVersion, withNames} from './version.js'
import {VERSIONS} from './versions/list.js'

/** One piece of work for `migrate`. */
export interface SchemaChange {
  statements: Sql[]
  /** True if it alters a table that exists already, and so may be in use. */
  isLive?: boolean
  /** Present for an index that the dialect builds online, outside any transaction. */
  onlineIndex?: IndexToBuild
}

export interface MigrationPlan {
  schema: FoundSchema
  changes: SchemaChange[]
}

/** Returns what `migrate` has to do. On a current schema that is whatever has gone missing, such as a dropped index. */
export function* planMigration(
  {dialect, description}: SqlTarget,
  tables: Tables,
  timeZone?: string,
): DbOperation<MigrationPlan> {
  const schema = yield* readSchema(dialect, tables)
  if (schema.state === 'newer' || schema.state === 'foreign') throw schemaFault(schema, tables, description)
  const catalog = yield* readCatalog(dialect, tables)
  const missingIndexes = yield* readMissingIndexes(dialect, tables, VERSIONS)
  const recorded = catalog.migrations && catalog.settings ? yield* readRecord(tables) : undefined
  const hasBase = catalog.migrations && (yield* selectOne(sql`select 1 from ${tables.migrations} where version = 1`))
  const {prerequisites} = dialect.migration
  const changes: SchemaChange[] = prerequisites ? [{statements: yield* prerequisites(tables)}] : []
  // Each version is recorded after its last part, so that a recorded version is always complete.
  for (const version of VERSIONS) {
    const {number} = version
    changes.push(...(yield* planParts(dialect, tables, version, catalog, missingIndexes)))
    if (number === 1) {
      if (timeZone !== undefined && timeZone !== schema.timeZone)
        changes.push(yield* planTimeZone(dialect, tables, timeZone))
      if (tables.schemaOfUrl !== undefined && !catalog.tasks)
        changes.push(planSetting(dialect, tables, SCHEMA_IN_URL, 'true'))
      if (!hasBase) changes.push({statements: [sql`insert into ${tables.migrations} (version) values (1)`]})
    } else if (number > (recorded?.additive ?? 0))
      changes.push(planSetting(dialect, tables, VERSION_SETTING, String(number)))
  }
  return {schema, changes: changes.filter(({statements}) => statements.length > 0)}
}

function* planParts(
  dialect: Dialect,
  tables: Tables,
  {number, parts}: SchemaVersion,
  catalog: Catalog,
  missingIndexes: readonly string[],
): DbOperation<SchemaChange[]> {
  const changes: SchemaChange[] = []
  const complete = new Set<string>()
  for (const part of parts[dialect.kind]) {
    if ('table' in part) {
      if (catalog[part.table]) continue
      changes.push({statements: [withNames(part.create, tables)]})
      if (part.includesAdditions) complete.add(part.table)
      continue
    }
    if (complete.has(part.on)) continue
    const isLive = catalog[part.on] !== undefined
    // Version 1 has no such clause, so that it can still adopt or repair a table that has to be copied for it.
    const clause = isLive && number > 1 ? dialect.migration.onlineClause : undefined
    if ('columns' in part) {
      const missing = part.columns.filter((definition) => !catalog[part.on]?.has(columnNameOf(definition)))
      if (missing.length === 0) continue
      const actions = [...missing.map((definition) => `add column ${definition}`), ...(clause ? [clause] : [])]
      changes.push({statements: [withNames(`alter table {${part.on}}\n  ${actions.join(',\n  ')}`, tables)], isLive})
    } else if (missingIndexes.includes(tables.indexName(part.index))) {
      const create = clause ? `${part.create} ${clause}` : part.create
      const index: IndexToBuild = {
        name: tables.indexName(part.index),
        table: part.on,
        create: (modifier) => withNames(modifier ? create.replace(' index ', ` index ${modifier} `) : create, tables),
      }
      const online = isLive ? dialect.migration.onlineIndex : undefined
      const statements = online ? yield* online.plan(tables, index) : [index.create()]
      changes.push({statements, isLive, onlineIndex: online && index})
    }
  }
  return changes
}

function* planTimeZone(dialect: Dialect, tables: Tables, timeZone: string): DbOperation<SchemaChange> {
  const {gta} = dialect.migration
  if (!gta || !(yield* gta.madeTable(tables))) {
    throw new InvalidOptionError('Only a table adopted from GTA takes a time zone. Every other keeps its times in UTC.')
  }
  return planSetting(dialect, tables, 'time_zone', timeZone)
}

function planSetting(dialect: Dialect, tables: Tables, name: string, value: string): SchemaChange {
  const replacement = dialect.onConflict('name', sql`setting = ${value}`)
  return {statements: [sql`insert into ${tables.settings} (name, setting) values (${name}, ${value}) ${replacement}`]}
}
