import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import {dateOrNull, idColumn, textColumns, timeColumns, withIds} from '../database/fragments.js'
import {type DbOperation, select, selectOne} from '../database/operation.js'
import {readJson} from '../task/json.js'
import type {AbnormalReason, StoredTask, TaskRecord} from '../task/record.js'
import type {TaskStatus} from '../task/status.js'
import {decodeHistory} from './history.js'
import {abnormalReason, type Selection, stillMatches} from './selection.js'

type Row = Record<string, unknown>

/** Returns the rows in the order of `ids`, without those that no longer match. */
function* readRows(db: SqlContext, selection: Selection, ids: readonly string[], payloads: Sql): DbOperation<Row[]> {
  const {dialect, tables} = db
  const rows = yield* select<Row>(sql`
    select ${idColumn(dialect)}, task_status, priority, attempts, retries, error_group, worker_id, cancelling,
      ${textColumns(dialect, 'task_key', 'last_error', 'unique_key', 'order_key')},
      ${timeColumns(dialect, 'run_at', 'started_at', 'created_at', 'updated_at')},
      ${abnormalReason(db, selection.thresholds)} as abnormal, ${payloads}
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

const STORED_PAYLOADS = ['argument', 'context', 'result', 'history']

/** If `argumentLength` is given, only that many characters of each argument are read. */
export function* readRecords(
  db: SqlContext,
  selection: Selection,
  ids: readonly string[],
  argumentLength?: number,
): DbOperation<TaskRecord[]> {
  const argument = argumentLength === undefined ? sql`argument` : sql`substr(argument, 1, ${sql.lit(argumentLength)})`
  const payloads = argumentLength === 0 ? sql`null as argument` : sql`${db.dialect.exact(argument)} as argument`
  return (yield* readRows(db, selection, ids, payloads)).map((row) => toRecord(db, row))
}

/** Returns how many bytes of payload each task has, as a record or with everything that is stored. */
export function* readSizes(
  {dialect, tables}: SqlContext,
  ids: readonly string[],
  form: 'record' | 'stored',
): DbOperation<Map<string, number>> {
  const columns = ['last_error', ...(form === 'stored' ? STORED_PAYLOADS : ['argument'])]
  const size = sql.join(
    columns.map((column) => sql`coalesce(${dialect.byteLength(sql.raw(column))}, 0)`),
    sql` + `,
  )
  const rows = yield* select<{task_id: string; size: unknown}>(sql`
    select ${idColumn(dialect)}, ${size} as size from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)}`)
  return new Map(rows.map((row) => [row.task_id, Number(row.size)]))
}

/** Returns the status of each of the tasks that exists. */
export function* readStatuses(
  {dialect, tables}: SqlContext,
  ids: readonly string[],
): DbOperation<Map<string, TaskStatus>> {
  const rows = yield* select<{task_id: string; task_status: TaskStatus}>(sql`
    select ${idColumn(dialect)}, task_status from ${tables.tasks} ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)}`)
  return new Map(rows.map((row) => [row.task_id, row.task_status]))
}

export function* readStoredTasks(
  db: SqlContext,
  selection: Selection,
  ids: readonly string[],
): DbOperation<StoredTask[]> {
  return (yield* readRows(db, selection, ids, textColumns(db.dialect, ...STORED_PAYLOADS))).map((row) => ({
    ...toRecord(db, row),
    context: row.context as string | null,
    result: readJson(row.result as string | null),
    resultText: row.result as string | null,
    history: decodeHistory(row.history as string | null),
  }))
}

export interface Progress {
  key: string
  status: TaskStatus
  suspect: boolean
  result: string | null
}

/** Reads only what `waitFor` needs, since it asks again and again. */
export function* readProgress({dialect, tables}: SqlContext, id: string): DbOperation<Progress | undefined> {
  const row = yield* selectOne<Row>(
    sql`select task_status, suspect, ${textColumns(dialect, 'task_key', 'result')} from ${tables.tasks} where ${withIds(dialect, [id])}`,
  )
  return (
    row && {
      key: String(row.task_key),
      status: row.task_status as TaskStatus,
      suspect: Number(row.suspect) === 1,
      result: row.result as string | null,
    }
  )
}
