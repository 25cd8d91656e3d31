import {sql} from 'kysely'
import {BUILTIN_PREFIX} from '../task/checks.js'
import type {TaskStatus} from '../task/status.js'
import type {Sql} from './compile.js'
import type {Insertion, SqlContext} from './dialect.js'
import type {Expressions, Rowset, Value, ValueType} from './expressions.js'
import {type DbOperation, selectOne} from './operation.js'

export const NOTHING: Sql = sql``

/** Joins the conditions that are given. */
export function and(...conditions: Array<Sql | undefined | false>): Sql {
  const given = conditions.filter((condition) => typeof condition === 'object')
  return given.length > 0 ? sql.join(given, sql` and `) : sql`true`
}

/** Written as a literal, so that a prepared statement's plan can take it into account. */
export function hasStatus(status: TaskStatus): Sql {
  return sql`task_status = ${sql.lit(status)}`
}

/** For rows found by id. It hides the status from the planner, which on stale statistics would use the status index. */
export function stillHasStatus(status: TaskStatus): Sql {
  return sql`coalesce(task_status, '') = ${sql.lit(status)}`
}

export function withIds(dialect: Expressions, ids: readonly string[]): Sql {
  return dialect.among(sql`id`, ids, 'id')
}

export function withKeys(dialect: Expressions, keys: readonly string[]): Sql {
  return dialect.among(dialect.exact(sql`task_key`), keys, 'text')
}

/** Leaves out GTA's own recurring tasks. */
export function notBuiltin(dialect: Expressions): Sql {
  return sql`${dialect.exact(sql`substr(task_key, 1, ${sql.lit(BUILTIN_PREFIX.length)})`)} <> ${sql.lit(BUILTIN_PREFIX)}`
}

export function ago(dialect: Expressions, milliseconds: number): Sql {
  return dialect.fromNow(dialect.value(-milliseconds, 'integer'))
}

/** Selects `id` as text. Its alias differs, or an `order by id` would sort the text. */
export function idColumn(dialect: Expressions): Sql {
  return sql`${dialect.digits(sql`id`)} as task_id`
}

export function textColumns(dialect: Expressions, ...names: string[]): Sql {
  return sql.join(names.map((name) => sql`${dialect.exact(sql.raw(name))} as ${sql.raw(name)}`))
}

/** Selects each time in milliseconds, as `<name>_ms`. */
export function timeColumns(dialect: Expressions, ...names: string[]): Sql {
  return sql.join(names.map((name) => sql`${dialect.toMillis(sql.raw(name))} as ${sql.raw(`${name}_ms`)}`))
}

/** The statement that inserts a single task. */
export function insertOne({tables}: SqlContext, insertion: Insertion): Sql {
  return sql`insert into ${tables.tasks} (${insertion.columns}) values (${insertion.expressions(sql.raw)})`
}

export function* readNow({dialect}: SqlContext): DbOperation<number> {
  return Number((yield* selectOne<{now_ms: unknown}>(sql`select ${dialect.toMillis(dialect.now)} as now_ms`))?.now_ms)
}

/** A driver returns a number as a number, text or a bigint, depending on the application's settings. */
export function numberOrNull(value: unknown): number | null {
  return value == null ? null : Number(value)
}

export function dateOrNull(milliseconds: unknown): Date | null {
  return milliseconds == null ? null : new Date(Number(milliseconds))
}

export function toRowset<Item>(
  items: readonly Item[],
  columns: Record<string, readonly [type: ValueType, read: (item: Item) => Value | undefined]>,
): Rowset {
  return Object.fromEntries(
    Object.entries(columns).map(([name, [type, read]]) => [
      name,
      {type, values: items.map((item) => read(item) ?? null)},
    ]),
  )
}

export function idsOf(items: ReadonlyArray<{id: string}>): string[] {
  return items.map(({id}) => id)
}

/** Orders ids numerically without parsing them. */
export function compareIds(left: string, right: string): number {
  return left.length - right.length || (left < right ? -1 : left > right ? 1 : 0)
}

export function* inChunks<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size)
}
