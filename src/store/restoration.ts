import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {idColumn, readNow, textColumns, timeColumns, withIds} from '../database/fragments.js'
import {type DbOperation, execute, select} from '../database/operation.js'
import type {ArchivedTask} from '../task/archived.js'
import type {TaskStatus} from '../task/status.js'
import {encodeHistory} from './history.js'
import {STATEMENT_SIZE} from './insertion.js'

export interface RestoredRow extends ArchivedTask {
  orderState: string | null
}

/** A task in the table that has the id of an archived task. */
export interface ExistingTask {
  key: string
  status: TaskStatus
  /** `created_at` as a stamp of the table's clock. */
  createdStamp: number
}

/** A restored task keeps its old `updated_at`, so `extra` says when it came back: `{"restoredAt":MILLISECONDS}`. */
const MARK = '{"restoredAt":'
/** A row has about 20 values, and a statement may have 32,766 parameters. */
const MAX_ROWS = 200

/** Matches the tasks that were not restored within the last `age` milliseconds. It is never null. */
export function notRestoredWithin({dialect}: Pick<SqlContext, 'dialect'>, age: number): Sql {
  const isMarked = sql`substr(extra, 1, ${sql.lit(MARK.length)}) = ${sql.lit(MARK)}`
  const restoredAt = sql`cast(substr(extra, ${sql.lit(MARK.length + 1)}, 13) as decimal(13))`
  const cutoff = sql`${dialect.toMillis(dialect.now)} - ${dialect.value(age, 'integer')}`
  return sql`case when ${isMarked} then ${restoredAt} <= ${cutoff} else true end`
}

export function* readExistingTasks(
  {dialect, tables}: SqlContext,
  ids: readonly string[],
): DbOperation<Map<string, ExistingTask>> {
  const rows = yield* select<{task_id: string; task_key: string; task_status: TaskStatus; created_at_ms: unknown}>(sql`
    select ${idColumn(dialect)}, ${textColumns(dialect, 'task_key')}, task_status, ${timeColumns(dialect, 'created_at')}
    from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)}`)
  return new Map(
    rows.map((row) => [
      row.task_id,
      {key: row.task_key, status: row.task_status, createdStamp: Number(row.created_at_ms)},
    ]),
  )
}

/** Inserts finished tasks under their own ids. The caller provides the transaction. */
export function* insertRestored(db: SqlContext, rows: readonly RestoredRow[]): DbOperation<void> {
  const {dialect, tables} = db
  const extra = `${MARK}${yield* readNow(db)}}`
  let group: Array<Record<string, Sql>> = []
  let groupSize = 0
  const flush = function* (): DbOperation<void> {
    if (!group[0]) return
    const values = group.map((columns) => sql`(${sql.join(Object.values(columns))})`)
    yield* execute(
      sql`insert into ${tables.tasks} (${sql.raw(Object.keys(group[0]).join(', '))}) values ${sql.join(values)}`,
    )
    group = []
    groupSize = 0
  }
  for (const row of rows) {
    const texts = Object.entries(longTextsOf(row))
    const size = texts.reduce((sum, [, text]) => sum + (text?.length ?? 0), 0)
    if (groupSize + size > STATEMENT_SIZE || group.length === MAX_ROWS) yield* flush()
    // The texts of one task may together exceed a server's packet, so a large task gets them one at a time.
    const isLarge = size > STATEMENT_SIZE
    const inline = texts.map(([name, text]) => [name, dialect.value(isLarge && text ? '' : text, 'text')])
    group.push({...shortColumnsOf(db, row), ...Object.fromEntries(inline), extra: dialect.value(extra, 'text')})
    groupSize += size
    if (!isLarge) continue
    yield* flush()
    for (const [name, text] of texts.filter(([, text]) => text)) {
      yield* execute(sql`
        update ${tables.tasks} set ${sql.raw(name)} = ${text}, updated_at = updated_at where ${withIds(dialect, [row.id])}`)
    }
  }
  yield* flush()
}

function longTextsOf(row: RestoredRow): Record<string, string | null> {
  const {argumentText, context, resultText, lastError, history} = row
  return {argument: argumentText, context, result: resultText, last_error: lastError, history: encodeHistory(history)}
}

function shortColumnsOf({dialect, clock}: SqlContext, row: RestoredRow): Record<string, Sql> {
  const text = (value: string | null): Sql => dialect.value(value, 'text')
  const time = (value: Date | null): Sql => dialect.fromMillis(dialect.value(value?.getTime() ?? null, 'integer'))
  return {
    id: dialect.value(row.id, 'id'),
    task_key: text(row.key),
    task_status: text(row.status),
    priority: dialect.value(row.priority, 'integer'),
    attempts: dialect.value(row.attempts, 'integer'),
    retries: dialect.value(row.retries, 'integer'),
    error_group: text(row.errorGroup),
    unique_key: text(row.uniqueKey),
    order_key: text(row.orderKey),
    order_state: text(row.orderState),
    run_at: time(row.runAt),
    started_at: time(row.startedAt),
    created_at: clock.at(row.createdAt),
    updated_at: clock.at(row.updatedAt),
  }
}
