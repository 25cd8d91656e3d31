// A URL can name a schema, as in `?schema=app`. Release 0.1.0 ignored that, and put the tables in the default schema.
import {sql} from 'kysely'
import type {Location} from '../../database/dialect.js'
import {type DbOperation, select, selectOne} from '../../database/operation.js'
import {SCHEMA_IN_URL, type Tables} from '../../database/tables.js'
import {quote} from '../../task/text.js'
import {splitSearchPath} from './search-path.js'

/**
 * Chooses the first of these: a schema of the URL that has our tables; the default schema, if it has tables that may
 * have been created through this same URL; and the schema of the URL in which they are to be created.
 */
export function* locate(tables: Tables, wanted: readonly string[], roles: readonly string[]): DbOperation<Location> {
  // The session may be a caller's, with a search path of its own. `reset_val` is the one that it began with.
  const session = yield* selectOne<{name: string; path: string}>(sql`
    select current_user::text as name, reset_val || ',' || setting as path from pg_settings where name = 'search_path'`)
  const expand = (schema: string): string => (schema === '$user' ? (session?.name ?? schema) : schema)
  const named = wanted.map(expand)
  const defaults = splitSearchPath(session?.path ?? '').map(expand)
  const rows = yield* select<{schema: string; name: string | null}>(sql`
    select nspname::text as schema, relname::text as name
    from pg_namespace left join pg_class on relnamespace = pg_namespace.oid and relkind in ('r', 'p')
      and relname in (${sql.join(roles.map((role) => tables.nameOf(role)))})
      and (nspname in (${sql.join(named)}) or has_table_privilege(pg_class.oid, 'select'))
    where nspname in (${sql.join(named)})
      or nspname in (${sql.join(['', ...defaults])}) and has_schema_privilege(pg_namespace.oid, 'usage')`)
  const has = (schema: string, role: string): boolean =>
    rows.some((row) => row.schema === schema && row.name === tables.nameOf(role))
  // An application can have a table of its own that is called `tasks`.
  const hasQueue = (schema: string): boolean => ['tasks', 'migrations', 'settings'].every((role) => has(schema, role))

  const found = named.find(hasQueue)
  const home = found ?? named.find((schema) => rows.some((row) => row.schema === schema)) ?? (named[0] as string)
  const earlier = defaults.find((schema) => !named.includes(schema) && hasQueue(schema))
  const own = tables.inSchemaOfUrl(home)
  if (earlier === undefined) return {tables: own}
  const older = tables.inSchemaOfUrl(earlier)
  if (yield* selectOne(sql`select 1 from ${older.settings} where name = ${SCHEMA_IN_URL}`)) return {tables: own}
  if (found !== undefined) return {tables: own, passedOver: older}

  const moved = roles.filter((role) => has(earlier, role)).map((role) => tables.nameOf(role))
  // The server quotes only the names that need it, so the statements can be copied from a JSON log.
  const moves = yield* select<{text: string}>(sql`
    select format('alter table %I.%I set schema %I', ${earlier}::text, name, ${home}::text) as text
    from unnest(array[${sql.join(moved)}]::text[]) as name`)
  const creations = yield* select<{text: string}>(sql`
    select format('create schema %I', ${home}::text) as text
    where not exists (select from pg_namespace where nspname = ${home})`)
  const statements = [...creations, ...moves].map(({text}) => text)
  const message = `The database URL names the schema ${quote(home)}, but the tasks are in ${quote(earlier)}, where they are still used.`
  const stay = `set the table option (--table) to ${earlier}.${tables.name}`
  const remedy = roles.some((role) => has(home, role))
    ? `They cannot move, because a table in ${quote(home)} has the same name. To end this warning, ${stay}.`
    : `To leave them there, ${stay}. For a separate, empty queue, migrate once with --table ${home}.${tables.name}. To move them, stop every process that uses them, and run: begin; ${statements.join('; ')}; commit;`
  return {tables: older, warning: {message, remedy}}
}
