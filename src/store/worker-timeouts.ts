import {sql} from 'kysely'
import type {SqlContext} from '../database/dialect.js'
import {textColumns} from '../database/fragments.js'
import {type DbOperation, execute, select} from '../database/operation.js'
import {MAX_DURATION} from '../task/duration.js'
import {readJson} from '../task/json.js'

/*
 * Each worker has a row in the settings table, named `worker:ID`, that holds its timeouts as JSON. Release 0.1.0 reads
 * no such row and writes none. A worker deletes its row when it stops, and any worker deletes the rows of workers
 * that are no longer in the workers table.
 */

/** What others must know of a worker to tell whether its tasks are late. All are milliseconds. */
export interface WorkerTimeouts {
  initializedTimeout: number
  runningTimeout: number
  scanInterval: number
}

const PREFIX = 'worker:'
const NAMES = ['initializedTimeout', 'runningTimeout', 'scanInterval'] as const
const IS_OF_WORKER = sql`name like ${sql.lit(`${PREFIX}%`)}`

/** Returns the timeouts by worker id. A row that cannot be understood is left out. */
export function* readWorkerTimeouts({dialect, tables}: SqlContext): DbOperation<Map<string, WorkerTimeouts>> {
  const rows = yield* select<{name: string; setting: string | null}>(
    sql`select ${textColumns(dialect, 'name', 'setting')} from ${tables.settings} where ${IS_OF_WORKER}`,
  )
  return new Map(
    rows.flatMap(({name, setting}) => {
      const timeouts = readJson(setting)
      return isTimeouts(timeouts) ? [[name.slice(PREFIX.length), timeouts]] : []
    }),
  )
}

function isTimeouts(value: unknown): value is WorkerTimeouts {
  return NAMES.every((name) => {
    const milliseconds = (value as Partial<WorkerTimeouts> | null)?.[name] ?? 0
    return Number.isInteger(milliseconds) && milliseconds > 0 && milliseconds <= MAX_DURATION
  })
}

/** Writes the worker's row if it is missing, and deletes those of workers that are gone. Usually it only reads. */
export function* publishWorkerTimeouts(db: SqlContext, workerId: string, timeouts: WorkerTimeouts): DbOperation<void> {
  const {dialect, tables} = db
  const name = PREFIX + workerId
  const isGone = sql`substr(name, ${sql.lit(PREFIX.length + 1)}) not in (select id from ${tables.workers})`
  const found = yield* select<{name: string}>(sql`
    select ${textColumns(dialect, 'name')} from ${tables.settings} where ${IS_OF_WORKER} and (name = ${name} or ${isGone})`)
  const gone = found.map((row) => row.name).filter((other) => other !== name)
  if (gone.length === found.length) {
    const setting = JSON.stringify(timeouts, [...NAMES])
    yield* execute(sql`
      insert into ${tables.settings} (name, setting) values (${name}, ${setting})
      ${dialect.onConflict('name', sql`setting = ${setting}`)}`)
  }
  if (gone.length > 0)
    yield* execute(sql`delete from ${tables.settings} where ${dialect.among(sql`name`, gone, 'text')}`)
}

export function removeWorkerTimeouts({tables}: SqlContext, workerId: string): DbOperation<number> {
  return execute(sql`delete from ${tables.settings} where name = ${PREFIX + workerId}`)
}
