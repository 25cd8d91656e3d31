import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {SqlContext} from '../../database/dialect.js'
import type {DriverError} from '../../database/driver.js'
import {atomically, type DbOperation, selectOne} from '../../database/operation.js'
import type {Tables} from '../../database/tables.js'
import {DatabaseError} from '../../task/errors.js'
import {postgresRelation} from './migration.js'

const UNIQUE_VIOLATION = '23505'

/** Selects the quoted name of the sequence that gives out task ids, or null if there is none. */
export function sequenceOf(tables: Tables): Sql {
  const table = postgresRelation(tables, 'tasks')
  // A column's default may use a sequence that the column does not own.
  return sql`coalesce(pg_get_serial_sequence(${table}::text, 'id'), (
    select seqrelid::regclass::text from pg_attrdef
      join pg_attribute on attrelid = adrelid and attnum = adnum
      join pg_depend on classid = 'pg_attrdef'::regclass and objid = pg_attrdef.oid
      join pg_sequence on seqrelid = refobjid
    where adrelid = ${table} and attname = 'id' limit 1))`
}

/** An insert that names its id leaves the sequence where it is, so a later task could get that id again. */
export function* reserveIds(db: SqlContext, highest: string): DbOperation<void> {
  const {dialect, tables} = db
  const id = dialect.value(highest, 'id')
  const found = yield* selectOne<{sequence: string | null; role: string; may_set: string; has_later: string}>(sql`
    select sequence, quote_ident(current_user) as role, has_sequence_privilege(sequence, 'update')::text as may_set,
      exists (select 1 from ${tables.tasks} where id > ${id})::text as has_later
    from ${sequenceOf(tables)} as sequence`)
  if (!found?.sequence || found.has_later === 'true') return
  const {sequence, role} = found
  yield* atomically()
  if (found.may_set !== 'true') {
    if ((yield* nextIdByInsert(db)) > BigInt(highest)) return
    throw new DatabaseError(
      `New tasks would get the ids of restored tasks, and this role may not move the sequence. As its owner, run: grant update on sequence ${sequence} to ${role}`,
    )
  }
  const next = sql`nextval(${sequence}::regclass)`
  if (yield* selectOne(sql`select 1 where ${next} > ${id}`)) return
  // Without the lock, enqueues could pass `highest` between the two calls, and setval would move the sequence back.
  const usual = yield* selectOne<{wait: string}>(sql`select current_setting('lock_timeout') as wait`)
  yield sql`set local lock_timeout = 5000`
  yield sql`lock table ${tables.tasks} in share row exclusive mode`
  yield sql`select setval(${sequence}::regclass, greatest(${next}, ${id}))::text, set_config('lock_timeout', ${usual?.wait}, true)`
}

/** An insert needs no right on an identity column's sequence. Returns 0 if the sequence is behind the table. */
function* nextIdByInsert({tables}: SqlContext): DbOperation<bigint> {
  yield sql`savepoint task_cli_next_id`
  try {
    const row = yield* selectOne<{id: string}>(
      sql`insert into ${tables.tasks} (task_key) values ('') returning id::text`,
    )
    return BigInt(row?.id ?? 0)
  } catch (error) {
    if ((error as DriverError).code !== UNIQUE_VIOLATION) throw error
    return 0n
  } finally {
    yield sql`rollback to savepoint task_cli_next_id`
  }
}
