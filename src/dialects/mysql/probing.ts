import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import {type DbOperation, select, selectOne} from '../../database/operation.js'
import type {Addition, FoundIndex, IdSource, ProbingSupport} from '../../database/probing.js'
import type {Tables} from '../../database/tables.js'
import {MAX_ID} from '../../task/checks.js'
import {quote} from '../../task/text.js'
import {compileMysql} from './values.js'

type Row = Record<string, string | null>

const DUPLICATE_ENTRY = 1062
const CAUSES: Record<number, ReturnType<ProbingSupport['causeOf']>> = {
  1142: 'denied', // on a table
  1143: 'denied', // on a column
  1205: 'locked',
  167: 'ids-used-up', // MariaDB
  1467: 'ids-used-up', // MySQL
}
const ID_BITS: Record<string, bigint> = {tinyint: 8n, smallint: 16n, mediumint: 24n, int: 32n}

const toText = (statement: Sql): string => compileMysql(statement).sql

/** The catalog's columns have different character sets, and on MySQL upper-case names. */
function bytes(...columns: string[]): Sql {
  return sql.raw(columns.map((column) => `cast(${column} as binary) as ${column}`).join(', '))
}

function isTable(tables: Tables, role: string): Sql {
  return sql`table_schema = database() and table_name = ${tables.nameOf(role)}`
}

export const mysqlProbing: ProbingSupport = {
  *withLockLimit(seconds, work) {
    const usual = yield* selectOne<Row>(
      sql`select @@session.lock_wait_timeout as for_table, @@session.innodb_lock_wait_timeout as for_row`,
    )
    const limit = (forTable: number, forRow: number): Sql =>
      sql`set session lock_wait_timeout = ${sql.lit(forTable)}, session innodb_lock_wait_timeout = ${sql.lit(forRow)}`
    yield limit(seconds, seconds)
    try {
      return yield* work()
    } finally {
      yield limit(Number(usual?.for_table), Number(usual?.for_row))
    }
  },
  causeOf: ({errno, message}) =>
    errno === DUPLICATE_ENTRY && /PRIMARY'$/.test(String(message)) ? 'ids-repeat' : CAUSES[Number(errno)],
  *grant(tables, role, rights) {
    const row = yield* selectOne<Row>(
      sql`select cast(current_user() as binary) as who, cast(database() as binary) as db`,
    )
    const [, user = '', host = ''] = /^(.*)@(.*)$/s.exec(String(row?.who)) ?? []
    const table = sql.id(String(row?.db), tables.nameOf(role))
    return toText(sql`grant ${sql.raw(rights)} on ${table} to ${sql.id(user)}@${sql.id(host)}`)
  },
  lockAdvice:
    'A backup, LOCK TABLES or an open transaction may hold it. End that connection with KILL. To find it, run: show full processlist',
  *findNonTransactional(tables, roles) {
    const rows = yield* select<Row>(sql`
      select ${bytes('table_name', 'engine')} from information_schema.tables
      where table_schema = database() and table_name in (${sql.join(roles.map((role) => tables.nameOf(role)))}) and engine <> 'InnoDB'`)
    return rows.map((row) => ({
      description: `The table ${quote(row.table_name)} uses the engine ${row.engine}`,
      removal: toText(sql`alter table ${sql.id(String(row.table_name))} engine = InnoDB`),
    }))
  },
  findAdditions,
  describeIndexes,
  describeIds,
}

function* findAdditions(tables: Tables, role: string): DbOperation<Addition[]> {
  const table = tables.identifier(role)
  const triggers = yield* select<{trigger_name: string}>(sql`
    select ${bytes('trigger_name')} from information_schema.triggers
    where event_object_schema = database() and event_object_table = ${tables.nameOf(role)}`)
  const constraints = yield* select<{constraint_name: string}>(sql`
    select ${bytes('constraint_name')} from information_schema.table_constraints
    where ${isTable(tables, role)} and constraint_type in ('CHECK', 'FOREIGN KEY')`)
  const columns = yield* select<{column_name: string; column_type: string; is_required: unknown}>(sql`
    select ${bytes('column_name', 'column_type')}, is_nullable = 'NO' and column_default is null and extra = '' as is_required
    from information_schema.columns where ${isTable(tables, role)}`)
  // MariaDB lists the check of a JSON column as a constraint with the column's name.
  const isOfColumn = (name: string): boolean => columns.some(({column_name}) => column_name === name)
  return [
    ...triggers.map(({trigger_name: name}) => ({
      description: `the trigger ${quote(name)}`,
      removal: toText(sql`drop trigger ${sql.id(name)}`),
    })),
    ...constraints
      .filter(({constraint_name: name}) => !isOfColumn(name))
      .map(({constraint_name: name}) => ({
        description: `the constraint ${quote(name)}`,
        removal: toText(sql`alter table ${table} drop constraint ${sql.id(name)}`),
      })),
    ...columns
      .filter(({is_required}) => Number(is_required) === 1)
      .map(({column_name: name, column_type: type}) => ({
        description: `the required column ${quote(name)}`,
        removal: toText(sql`alter table ${table} modify ${sql.id(name)} ${sql.raw(type)} null`),
        column: name,
      })),
  ]
}

function* describeIndexes(tables: Tables, role: string): DbOperation<FoundIndex[]> {
  // Every column is selected, because the two servers mark an unused index in columns of different names.
  const found = yield* select<object>(sql`
    select * from information_schema.statistics where ${isTable(tables, role)} and index_name <> 'PRIMARY' order by seq_in_index`)
  const rows = found.map(
    (row): Row => Object.fromEntries(Object.entries(row).map(([name, value]) => [name.toLowerCase(), value])),
  )
  return [...new Set(rows.map((row) => String(row.index_name)))].map((name) => {
    const parts = rows.filter((row) => row.index_name === name)
    const columns = parts.map(
      (part) => `${part.column_name}${part.sub_part ? ' prefix' : ''}${part.collation === 'D' ? ' desc' : ''}`,
    )
    return {
      name,
      isUnique: Number(parts[0]?.non_unique) === 0,
      definition: parts[0]?.is_visible === 'NO' || parts[0]?.ignored === 'YES' ? '' : `(${columns.join(', ')})`,
      removal: toText(sql`drop index ${sql.id(name)} on ${tables.identifier(role)}`),
    }
  })
}

function* describeIds(tables: Tables): DbOperation<IdSource> {
  const column = yield* selectOne<Row>(sql`
    select ${bytes('data_type', 'column_type', 'extra')} from information_schema.columns
    where ${isTable(tables, 'tasks')} and column_name = 'id'`)
  const bits = ID_BITS[String(column?.data_type)]
  const ourColumn = toText(sql`alter table ${tables.tasks} modify id bigint unsigned not null auto_increment`)
  return {
    name: 'auto-increment counter',
    limit: bits ? 2n ** (column?.column_type?.includes('unsigned') ? bits : bits - 1n) - 1n : MAX_ID,
    widening: bits ? ourColumn : undefined,
    // InnoDB raises the value to one above the highest id.
    reset: toText(sql`alter table ${tables.tasks} auto_increment = 1`),
    defect: column?.extra?.includes('auto_increment')
      ? undefined
      : {description: 'The id column has lost its auto-increment.', removal: ourColumn, isFatal: true},
  }
}
