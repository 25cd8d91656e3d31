import {sql} from 'kysely'
import {select, selectOne} from '../../database/operation.js'
import {indexDefinitionOf, type ProbingSupport} from '../../database/probing.js'
import {MAX_ID} from '../../task/checks.js'
import {quote} from '../../task/text.js'

const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`

export const sqliteProbing: ProbingSupport = {
  // SQLite has no limit for one statement. The connection decides how long to wait for the write lock.
  withLockLimit: (_, work) => work(),
  causeOf: ({code}) => (String(code).startsWith('SQLITE_BUSY') ? 'locked' : undefined),
  lockAdvice: 'Another connection has an open write transaction, as an SQL browser with unsaved changes does. End it.',
  *findAdditions(tables, role) {
    const table = tables.nameOf(role)
    const triggers = yield* select<{name: string}>(
      sql`select name from sqlite_master where type = 'trigger' and tbl_name = ${table} collate nocase`,
    )
    const columns = yield* select<{name: string}>(
      sql`select name from pragma_table_info(${table}) where "notnull" and dflt_value is null`,
    )
    return [
      ...triggers.map(({name}) => ({
        description: `the trigger ${quote(name)}`,
        removal: `drop trigger ${identifier(name)}`,
      })),
      // SQLite cannot change a column.
      ...columns.map(({name}) => ({
        description: `the required column ${quote(name)}`,
        removal: `alter table ${identifier(table)} drop column ${identifier(name)}`,
        column: name,
      })),
    ]
  },
  *describeIndexes(tables, role, names) {
    const isOwn = sql`tbl_name = ${tables.nameOf(role)} collate nocase`
    const rows = yield* select<{name: string; statement: string}>(sql`
      select name, case when ${isOwn} then sql else '' end as statement from sqlite_master
      where type = 'index' and sql is not null and (${isOwn} or name in (select value from json_each(${JSON.stringify(names)})))`)
    return rows.map(({name, statement}) => ({
      name,
      isUnique: /^create unique/i.test(statement),
      definition: indexDefinitionOf(statement),
      removal: `drop index ${identifier(name)}`,
    }))
  },
  *describeIds({name}) {
    const row = yield* selectOne<{last: string}>(
      sql`select cast(seq as text) as last from sqlite_sequence where name = ${name} collate nocase`,
    )
    return {
      name: 'auto-increment counter',
      limit: MAX_ID,
      last: BigInt(row?.last ?? 0),
      reset: `delete from sqlite_sequence where name = '${name.replaceAll("'", "''")}' collate nocase`,
    }
  },
}
