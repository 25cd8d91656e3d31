import {sql} from 'kysely'
import type {Sql} from '../compile.js'
import type {DatabaseKind} from '../connection.js'
import {INDEX_NAMES, type IndexName, RANK, SUBSETS, type Subset} from '../indexes.js'
import type {Steps} from '../steps.js'
import {SIDE_TABLES, type TableRole, type Tables} from '../tables.js'
import {hasPostgresSchema, readCatalog, readMissingIndexes} from './catalog.js'
import {ADDED_COLUMNS, COLUMNS, columnDefinition} from './columns.js'

/** MySQL's stand-ins for partial and expression indexes. Virtual, so that adding them rewrites no row. */
export const VIRTUAL_COLUMNS: ReadonlyMap<string, string> = new Map([
  ['ready_rank', `ready_rank bigint generated always as ${RANK} virtual`],
  ...Object.values(SUBSETS).map(({where, virtual: {name, type, value}}): [string, string] => [
    name,
    `${name} ${type} generated always as (if(${where}, ${value}, null)) virtual`,
  ]),
])

/**
 * Version 1. It gives only the statements that are still needed, because MySQL cannot roll DDL back: a run that was
 * killed midway, and a table of GTA's, are both completed the same way.
 */
export function* initialStatements(kind: DatabaseKind, tables: Tables): Steps<Sql[]> {
  const catalog = yield* readCatalog(kind, tables)
  const statements: Sql[] = []
  // Asked first, since even `if not exists` needs the right to create schemas.
  if (tables.schema !== undefined && !(yield* hasPostgresSchema(tables.schema))) {
    statements.push(sql`create schema if not exists ${sql.id(tables.schema)}`)
  }
  for (const role of ['tasks', ...SIDE_TABLES] as const) {
    if (!catalog[role]) statements.push(createTable(kind, tables, role))
  }
  if (kind === 'mysql' && catalog.tasks) statements.push(...addColumns(tables, catalog.tasks))
  // On MySQL a new table has come with its indexes.
  const missing = kind === 'mysql' && !catalog.tasks ? [] : yield* readMissingIndexes(kind, tables)
  statements.push(...missing.map((index) => createIndex(kind, tables, index)))
  return statements
}

// Dead rows lie in the way of every claim, so they are vacuumed long before they are the default fifth of the table.
const POSTGRES_STORAGE = ' with (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 5000)'

function createTable(kind: DatabaseKind, tables: Tables, role: TableRole): Sql {
  const columns = COLUMNS[role].map((column) => columnDefinition(kind, column))
  const indexes: Sql[] = []
  if (kind === 'mysql' && role === 'tasks') {
    columns.push(...VIRTUAL_COLUMNS.values())
    // Before 8.0.24, MySQL refuses to add an index to a table that has a time with an expression as its default.
    indexes.push(...INDEX_NAMES.map((index) => sql`${indexHead(tables, index)} (${indexColumns(kind, index)})`))
  }
  const members = sql.join([...columns.map((column) => sql.raw(column)), ...indexes], sql.raw(',\n  '))
  const storage = {
    postgres: role === 'tasks' ? POSTGRES_STORAGE : '',
    mysql: ' engine = InnoDB row_format = dynamic default character set utf8mb4',
    sqlite: '',
  }[kind]
  return sql`create table ${tables.identifier(role)} (\n  ${members}\n)${sql.raw(storage)}`
}

/** Stored and virtual columns are added apart, because only then do both servers do it without copying the table. */
function addColumns(tables: Tables, present: ReadonlyMap<string, string>): Sql[] {
  const stored = ADDED_COLUMNS.filter(([name]) => !present.has(name)).map((column) => columnDefinition('mysql', column))
  const virtual = [...VIRTUAL_COLUMNS].filter(([name]) => !present.has(name)).map(([, definition]) => definition)
  return [stored, virtual]
    .filter((definitions) => definitions.length > 0)
    .map(
      (definitions) =>
        sql`alter table ${tables.tasks}${sql.raw(definitions.map((one) => `\n  add column ${one}`).join(','))}`,
    )
}

function createIndex(kind: DatabaseKind, tables: Tables, index: IndexName): Sql {
  const statement = sql`create ${indexHead(tables, index)} on ${tables.tasks} (${indexColumns(kind, index)})`
  const subset = subsetOf(index)
  return subset && kind !== 'mysql' ? sql`${statement} where ${sql.raw(subset.where)}` : statement
}

function subsetOf(index: IndexName): Subset | undefined {
  return index === 'status' ? undefined : SUBSETS[index]
}

function indexHead(tables: Tables, index: IndexName): Sql {
  return sql`${sql.raw(subsetOf(index)?.unique ? 'unique ' : '')}index ${sql.id(tables.indexName(index))}`
}

function indexColumns(kind: DatabaseKind, index: IndexName): Sql {
  const subset = subsetOf(index)
  let columns: readonly string[] = ['task_status', 'updated_at', 'id']
  if (subset) columns = kind === 'mysql' ? [subset.virtual.name, ...subset.virtual.rest] : subset.columns
  // SQLite ends every index with the row id anyway, and would store it twice.
  return sql.raw(columns.filter((column, place) => kind !== 'sqlite' || place === 0 || column !== 'id').join(', '))
}
