import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import {atomically, type DbOperation, select, selectOne} from '../../database/operation.js'
import {
  type Addition,
  type IdSource,
  indexDefinitionOf,
  type Obstacle,
  type ProbingSupport,
} from '../../database/probing.js'
import type {Tables} from '../../database/tables.js'
import {MAX_ID} from '../../task/checks.js'
import {quote} from '../../task/text.js'
import {postgresRelation} from './migration.js'
import {sequenceOf} from './sequence.js'
import {arrayOf} from './values.js'

// The server's `format` quotes the names in every statement that is returned.

type Row = Record<string, string | null>

const CAUSES = {'42501': 'denied', '55P03': 'locked', '2200H': 'ids-used-up', '22003': 'ids-used-up'} as const
const COLUMN_LIMITS: Record<string, bigint> = {smallint: 2n ** 15n - 1n, integer: 2n ** 31n - 1n}

export const postgresProbing: ProbingSupport = {
  *withLockLimit(seconds, work) {
    yield* atomically()
    yield sql`set local lock_timeout = ${sql.lit(seconds * 1000)}`
    return yield* work()
  },
  *checkDeferred() {
    yield sql`set constraints all immediate`
  },
  causeOf(error) {
    const {code, constraint} = error as {code?: string; constraint?: string}
    return code === '23505' && /_pkey\d*$/.test(constraint ?? '') ? 'ids-repeat' : CAUSES[code as keyof typeof CAUSES]
  },
  *grant(tables, role, rights) {
    const row = yield* selectOne<Row>(
      sql`select format('grant %s on %s to %I', ${rights}::text, ${postgresRelation(tables, role)}, current_user) as statement`,
    )
    return String(row?.statement)
  },
  lockAdvice: "To see the open transactions, run: select * from pg_stat_activity where state <> 'idle'",
  findLockHolders,
  findHiding,
  findAdditions,
  *describeIndexes(tables, role, names) {
    const table = postgresRelation(tables, role)
    const rows = yield* select<Row>(sql`
      select relname::text as name, (indisunique and indrelid = ${table})::text as is_unique,
        case when indrelid = ${table} then pg_get_indexdef(indexrelid) else '' end as statement,
        coalesce(
          (select format('alter table %s drop constraint %I', conrelid::regclass, conname) from pg_constraint
            where conindid = indexrelid and conrelid = indrelid and contype <> 'f'),
          format('drop index concurrently %s', indexrelid::regclass)) as removal
      from pg_index join pg_class on pg_class.oid = indexrelid
      where indrelid = ${table} and not indisprimary
        or relname = any(${arrayOf(names, 'text')}) and relnamespace = (select relnamespace from pg_class where oid = ${table})`)
    return rows.map((row) => ({
      name: String(row.name),
      isUnique: row.is_unique === 'true',
      definition: indexDefinitionOf(String(row.statement)),
      removal: String(row.removal),
    }))
  },
  describeIds,
}

function relations(tables: Tables, roles: readonly string[]): Sql {
  return sql.join(roles.map((role) => postgresRelation(tables, role)))
}

function* findLockHolders(
  tables: Tables,
  roles: readonly string[],
  taskIds?: readonly string[],
): DbOperation<Obstacle[]> {
  const onTables = sql`pg_locks where relation in (${relations(tables, roles)})
    and database = (select oid from pg_database where datname = current_database())`
  // These modes block writers. So does a session that waits for such a lock, and then the session that blocks it is
  // named.
  const strong = sql`${onTables} and mode in ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')`
  const holders = taskIds
    ? sql`select pid from pg_locks where granted and pid in (select pid from ${onTables})
        and transactionid::text in (select xmax::text from ${tables.tasks} where id = any(${arrayOf(taskIds, 'id')}))`
    : sql`select pid from ${strong} and granted union select unnest(pg_blocking_pids(pid)) from ${strong} and not granted`
  const rows = yield* select<Row>(sql`
    select pid::text, usename::text, application_name from pg_stat_activity
    where pid in (${holders}) and pid <> pg_backend_pid() order by xact_start limit 5`)
  return rows.map((row) => ({
    description: `process ${row.pid} (user ${quote(row.usename)}, application ${quote(row.application_name)})`,
    removal: `select pg_terminate_backend(${row.pid})`,
  }))
}

function* findHiding(tables: Tables, roles: readonly string[]): DbOperation<Obstacle[]> {
  const onPath = sql`nspname in (
    select replace(btrim(entry, ' "'), '$' || 'user', current_user) from unnest(string_to_array(current_setting('search_path'), ',')) as entry)`
  const closed = yield* select<Row>(sql`
    select nspname::text as name, format('grant usage on schema %I to %I', nspname, current_user) as removal
    from pg_class join pg_namespace on pg_namespace.oid = relnamespace
    where relname = ${tables.nameOf('migrations')} and not has_schema_privilege(relnamespace, 'usage')
      and ${tables.schema === undefined ? onPath : sql`nspname = ${tables.schema}`}`)
  if (closed.length > 0) return closed.map((row) => toObstacle(`a missing right on the schema ${quote(row.name)}`, row))
  const ourPolicies = sql`pg_policy where polrelid = secured.oid
    and exists (select 1 from unnest(polroles) as grantee where case when grantee = 0 then true else pg_has_role(grantee, 'usage') end)`
  const rows = yield* select<Row>(sql`
    select relname::text as name, removal from pg_class as secured cross join lateral (
      select format('create policy %I on %s to %I using (true)', left('task_cli_' || current_user, 63), secured.oid::regclass, current_user) as removal
      where not exists (
        select 1 from ${ourPolicies} and polpermissive and polcmd = '*' and pg_get_expr(polqual, polrelid) = 'true'
          and coalesce(pg_get_expr(polwithcheck, polrelid), 'true') = 'true')
      union all select format('drop policy %I on %s', polname, polrelid::regclass) from ${ourPolicies} and not polpermissive
    ) as removals
    where secured.oid in (${relations(tables, roles)}) and row_security_active(secured.oid)`)
  return rows.map((row) => toObstacle(`row-level security on the table ${quote(row.name)}`, row))
}

function toObstacle(description: string, row: Row): Obstacle {
  return {description, removal: String(row.removal)}
}

function* findAdditions(tables: Tables, role: string): DbOperation<Addition[]> {
  const table = postgresRelation(tables, role)
  const alter = (action: string, name: string): Sql =>
    sql`${sql.raw(name)}::text as name, format(${sql.lit(`alter table %s ${action}`)}, ${table}, ${sql.raw(name)}) as removal`
  const rows = yield* select<Row>(sql`
    select 'trigger' as kind, ${alter('disable trigger %I', 'tgname')} from pg_trigger
      where tgrelid = ${table} and not tgisinternal and tgenabled in ('O', 'A')
    union all select 'rule', ${alter('disable rule %I', 'rulename')} from pg_rewrite
      where ev_class = ${table} and ev_enabled in ('O', 'A')
    union all select 'constraint', ${alter('drop constraint %I', 'conname')} from pg_constraint
      where conrelid = ${table} and contype in ('c', 'f', 'x')
    union all select 'required column', ${alter('alter %I drop not null', 'attname')} from pg_attribute
      where attrelid = ${table} and attnum > 0 and attnotnull and not atthasdef and attidentity = ''`)
  return rows.map((row) => ({
    ...toObstacle(`the ${row.kind} ${quote(row.name)}`, row),
    column: row.kind === 'required column' ? String(row.name) : undefined,
  }))
}

function* describeIds(tables: Tables): DbOperation<IdSource> {
  const row =
    (yield* selectOne<Row>(sql`
    select attrelid::regclass::text as tasks, format_type(atttypid, null) as type, atthasdef::text as has_default, sequence,
      quote_literal(sequence) as literal, seqmax::text as highest, seqcache::text as cache, quote_ident(current_user) as role,
      (attidentity <> '' or has_sequence_privilege(sequence, 'usage, update'))::text as may_use
    from pg_attribute cross join ${sequenceOf(tables)} as sequence left join pg_sequence on seqrelid = sequence::regclass
    where attrelid = ${postgresRelation(tables, 'tasks')} and attname = 'id'`)) ?? {}
  const {tasks, sequence} = row
  const literal = row.literal ?? `pg_get_serial_sequence('${tasks?.replaceAll("'", "''")}', 'id')`
  const reset = `select setval(${literal}, (select coalesce(max(id), 1) from ${tasks}))`
  const [ofColumn, ofSequence] = [COLUMN_LIMITS[String(row.type)] ?? MAX_ID, BigInt(row.highest ?? MAX_ID)]
  const widenings = [
    ofColumn < MAX_ID && `alter table ${tasks} alter id type bigint`,
    ofSequence < MAX_ID && `alter sequence ${sequence} as bigint no maxvalue`,
  ]
  const defects = [
    !sequence &&
      row.has_default === 'false' && {
        description: 'The id column has no sequence.',
        removal: `alter table ${tasks} alter id add generated by default as identity; ${reset}`,
        isFatal: true,
      },
    row.may_use === 'false' && {
      description: `This role may not use the sequence ${sequence}.`,
      removal: `grant usage on sequence ${sequence} to ${row.role}`,
      isFatal: true,
    },
    Number(row.cache) > 1 && {
      description: `The sequence ${sequence} has a cache, so ids are not in the order of the enqueues.`,
      removal: `alter sequence ${sequence} cache 1`,
      isFatal: false,
    },
  ]
  return {
    name: `sequence ${sequence ?? 'of ids'}`,
    limit: ofColumn < ofSequence ? ofColumn : ofSequence,
    widening: widenings.filter(Boolean).join('; ') || undefined,
    reset,
    defect: defects.find((defect) => defect !== false),
  }
}
