import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {dateOrNull, idColumn, NOTHING, textColumns, timeColumns, withIds} from '../database/fragments.js'
import {type DbOperation, select, selectOne} from '../database/operation.js'
import {readJson} from '../task/json.js'
import type {AbnormalReason, StoredTask, TaskRecord} from '../task/record.js'
import type {TaskStatus} from '../task/status.js'
import {decodeHistory} from './history.js'
import {abnormalReason, type Selection, stillMatches} from './selection.js'

type Row = Record<string, unknown>

/** Returns the rows in the order of `ids`, without those that no longer match. */
function* readRows(db: SqlContext, selection: Selection, ids: readonly string[], more: Sql): DbOperation<Row[]> {
  const {dialect, tables} = db
  const rows = yield* select<Row>(sql`
    select ${idColumn(dialect)}, task_status, priority, attempts, retries, error_group, worker_id, cancelling,
      ${textColumns(dialect, 'task_key', 'argument', 'last_error', 'unique_key', 'order_key')},
      ${timeColumns(dialect, 'run_at', 'started_at', 'created_at', 'updated_at')},
      ${abnormalReason(db, selection.thresholds)} as abnormal ${more}
    from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)} and ${stillMatches(db, selection)}`)
  const byId = new Map(rows.map((row) => [row.task_id, row]))
  return ids.map((id) => byId.get(id)).filter((row) => row !== undefined)
}

function toRecord({clock}: SqlContext, row: Row): TaskRecord {
  const text = (column: string): string | null => row[column] as string | null
  return {
    id: String(row.task_id),
    key: String(row.task_key),
    status: row.task_status as TaskStatus,
    argument: readJson(text('argument')),
    argumentText: text('argument'),
    priority: Number(row.priority),
    attempts: Number(row.attempts),
    retries: Number(row.retries),
    lastError: text('last_error'),
    errorGroup: text('error_group'),
    abnormal: row.abnormal as AbnormalReason | null,
    uniqueKey: text('unique_key'),
    orderKey: text('order_key'),
    workerId: text('worker_id'),
    cancelling: Number(row.cancelling) === 1,
    runAt: dateOrNull(row.run_at_ms),
    startedAt: dateOrNull(row.started_at_ms),
    createdAt: clock.toDate(row.created_at_ms),
    updatedAt: clock.toDate(row.updated_at_ms),
  }
}

export function* readRecords(db: SqlContext, selection: Selection, ids: readonly string[]): DbOperation<TaskRecord[]> {
  return (yield* readRows(db, selection, ids, NOTHING)).map((row) => toRecord(db, row))
}

export function* readStoredTasks(
  db: SqlContext,
  selection: Selection,
  ids: readonly string[],
): DbOperation<StoredTask[]> {
  const more = sql`, ${textColumns(db.dialect, 'context', 'result', 'history')}`
  return (yield* readRows(db, selection, ids, more)).map((row) => ({
    ...toRecord(db, row),
    context: row.context as string | null,
    result: readJson(row.result as string | null),
    resultText: row.result as string | null,
    history: decodeHistory(row.history as string | null),
  }))
}

export interface Progress {
  status: TaskStatus
  suspect: boolean
  result: string | null
}

/** Reads only what `waitFor` needs, since it asks again and again. */
export function* readProgress({dialect, tables}: SqlContext, id: string): DbOperation<Progress | undefined> {
  const row = yield* selectOne<Row>(
    sql`select task_status, suspect, ${textColumns(dialect, 'result')} from ${tables.tasks} where ${withIds(dialect, [id])}`,
  )
  return (
    row && {
      status: row.task_status as TaskStatus,
      suspect: Number(row.suspect) === 1,
      result: row.result as string | null,
    }
  )
}
