import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {numberOrNull, textColumns, timeColumns} from '../database/fragments.js'
import {type DbOperation, execute, select} from '../database/operation.js'
import type {Limits} from '../task/limits.js'

/** One row of the keys table: the rules that operators and definitions have set for one task key. */
export interface KeyControl {
  paused: boolean
  /** Milliseconds since a pause or an operator's limit was last lifted. */
  resumedAgo: number | null
  override: Limits
  defined: Limits
  expiresAfter: number | null
}

export type KeyControls = ReadonlyMap<string, KeyControl>

export function* readKeyControls({dialect, tables}: SqlContext): DbOperation<KeyControls> {
  const rows = yield* select<Record<string, unknown>>(sql`
    select ${textColumns(dialect, 'task_key')}, paused, concurrency, rate_limit, rate_interval, expires_after,
      defined_concurrency, defined_rate_limit, defined_rate_interval, ${timeColumns(dialect, 'resumed_at')},
      ${dialect.toMillis(dialect.now)} as now_ms
    from ${tables.keys}`)
  const limits = (row: Record<string, unknown>, prefix: string): Limits => {
    const limit = numberOrNull(row[`${prefix}rate_limit`])
    return {
      concurrency: numberOrNull(row[`${prefix}concurrency`]),
      rateLimit: limit === null ? null : {limit, interval: Number(row[`${prefix}rate_interval`])},
    }
  }
  return new Map(
    rows.map((row) => [
      String(row.task_key),
      {
        paused: Number(row.paused) === 1,
        resumedAgo: row.resumed_at_ms == null ? null : Number(row.now_ms) - Number(row.resumed_at_ms),
        override: limits(row, ''),
        defined: limits(row, 'defined_'),
        expiresAfter: numberOrNull(row.expires_after),
      },
    ]),
  )
}

/** Rows are never deleted and each change raises its row's revision, so the sum of revisions tells workers of a change. */
export function writeKeyControl(
  {dialect, tables}: SqlContext,
  key: string,
  values: Record<string, Sql>,
): DbOperation<number> {
  const assignments = Object.entries(values).map(([column, value]) => sql`${sql.raw(column)} = ${value}`)
  const raised = sql.join([sql`revision = ${tables.keys}.revision + 1`, ...assignments])
  return execute(sql`
    insert into ${tables.keys} (${sql.raw(['task_key', 'revision', ...Object.keys(values)].join(', '))})
    values (${sql.join([key, 1, ...Object.values(values)])}) ${dialect.onConflict('task_key', raised)}`)
}
