import {sql} from 'kysely'
import type {Dialect} from '../database/dialect.js'
import {type DbOperation, select} from '../database/operation.js'
import type {Tables} from '../database/tables.js'
import type {SchemaVersion} from './version.js'
import {VERSIONS} from './versions/list.js'

/** The columns and their types, for each table by its role. A table that does not exist is absent. */
export type Catalog = Partial<Record<string, Map<string, string>>>

/** Returns the roles of the tables that these versions create. */
export function rolesOf(dialect: Dialect, versions: readonly SchemaVersion[]): string[] {
  return versions.flatMap(({parts}) => parts[dialect.kind].flatMap((part) => ('table' in part ? part.table : [])))
}

/** Asks the catalog and never the tables, since a failed statement could end the caller's transaction. */
export function* readCatalog(dialect: Dialect, tables: Tables): DbOperation<Catalog> {
  const parts = rolesOf(dialect, VERSIONS).map(
    (role) => sql`select ${sql.lit(role)} as part, ${dialect.migration.columnsOf(tables, role)}`,
  )
  const catalog: Catalog = {}
  for (const row of yield* select<{part: string; name: string; type: string}>(sql.join(parts, sql` union all `))) {
    catalog[row.part] = (catalog[row.part] ?? new Map()).set(row.name.toLowerCase(), row.type.toLowerCase())
  }
  return catalog
}

/** Returns the full names of the indexes of these versions that are missing or cannot be used. */
export function* readMissingIndexes(
  dialect: Dialect,
  tables: Tables,
  versions: readonly SchemaVersion[],
): DbOperation<string[]> {
  const wanted = versions.flatMap(({parts}) => parts[dialect.kind].filter((part) => 'index' in part))
  const present = new Set<string>()
  for (const role of new Set(wanted.map(({on}) => on))) {
    for (const {name} of yield* select<{name: string}>(dialect.migration.indexesOf(tables, role))) {
      present.add(name.toLowerCase())
    }
  }
  // Letter case is ignored, since `Tasks` may be the table that was created as `tasks`.
  return wanted.map(({index}) => tables.indexName(index)).filter((name) => !present.has(name.toLowerCase()))
}
