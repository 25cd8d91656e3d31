import {sql} from 'kysely'
import type {Sql} from '../compile.js'
import type {DatabaseKind} from '../connection.js'
import {INDEX_NAMES, type IndexName} from '../indexes.js'
import {type Steps, select} from '../steps.js'
import {SIDE_TABLES, type TableRole, type Tables} from '../tables.js'

/** What the database holds under our names. A table that does not exist is absent. */
export type Catalog = Partial<Record<TableRole, Map<string, string>>>

const ROLES: readonly TableRole[] = ['tasks', ...SIDE_TABLES]

export function postgresRelation(tables: Tables, role: TableRole): Sql {
  const parts = [tables.schema, tables.nameOf(role)].filter((part) => part !== undefined)
  return sql`to_regclass(${parts.map((part) => `"${part.replaceAll('"', '""')}"`).join('.')}::text)`
}

function mysqlTable(name: string): Sql {
  return sql`table_schema = database() and table_name = ${name}`
}

const COLUMNS_OF: Record<DatabaseKind, (tables: Tables, role: TableRole) => Sql> = {
  postgres: (tables, role) => sql`
    attname::text as name, format_type(atttypid, null) as type from pg_attribute
    where attrelid = ${postgresRelation(tables, role)} and attnum > 0 and not attisdropped`,
  mysql: (tables, role) => sql`
    cast(column_name as binary) as name, cast(data_type as binary) as type from information_schema.columns
    where ${mysqlTable(tables.nameOf(role))}`,
  sqlite: (tables, role) => sql`name, type from pragma_table_info(${tables.nameOf(role)})`,
}

/** Asks the catalog and never the tables, since on PostgreSQL a failed statement would end the caller's transaction. */
export function* readCatalog(kind: DatabaseKind, tables: Tables, roles = ROLES): Steps<Catalog> {
  const parts = roles.map((role) => sql`select ${sql.lit(role)} as part, ${COLUMNS_OF[kind](tables, role)}`)
  const catalog: Catalog = {}
  for (const row of yield* select<{part: TableRole; name: string; type: string}>(sql.join(parts, sql` union all `))) {
    catalog[row.part] = (catalog[row.part] ?? new Map()).set(row.name.toLowerCase(), row.type.toLowerCase())
  }
  return catalog
}

const INDEXES_OF: Record<DatabaseKind, (tables: Tables) => Sql> = {
  postgres: (tables) => sql`
    select relname::text as name from pg_index join pg_class on pg_class.oid = indexrelid
    where indrelid = ${postgresRelation(tables, 'tasks')} and indisvalid`,
  mysql: (tables) => sql`
    select distinct cast(index_name as binary) as name from information_schema.statistics where ${mysqlTable(tables.name)}`,
  sqlite: (tables) => sql`select name from pragma_index_list(${tables.name})`,
}

/** Those that the task table lacks or cannot use. Case is ignored, since `Tasks` may be the table made as `tasks`. */
export function* readMissingIndexes(kind: DatabaseKind, tables: Tables): Steps<IndexName[]> {
  const present = (yield* select<{name: string}>(INDEXES_OF[kind](tables))).map(({name}) => name.toLowerCase())
  return INDEX_NAMES.filter((index) => !present.includes(tables.indexName(index).toLowerCase()))
}

export function* isInnoDb(tables: Tables): Steps<boolean> {
  const found = yield* select(
    sql`select 1 from information_schema.tables where ${mysqlTable(tables.name)} and engine = 'InnoDB'`,
  )
  return found.length > 0
}

export function* hasPostgresSchema(name: string): Steps<boolean> {
  return (yield* select(sql`select 1 from pg_namespace where nspname = ${name}`)).length > 0
}
