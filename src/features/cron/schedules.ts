import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {SqlContext} from '../../database/dialect.js'
import type {Expressions} from '../../database/expressions.js'
import {dateOrNull, numberOrNull, readNow, textColumns, timeColumns, withKeys} from '../../database/fragments.js'
import {atomically, type DbOperation, execute, select} from '../../database/operation.js'
import type {Tables} from '../../database/tables.js'
import type {DueIn} from '../../store/due-work.js'
import {insertTasks} from '../../store/insertion.js'
import {type CronRule, nextTick} from '../../task/cron.js'
import type {Schedule} from '../../task/reports.js'

export interface NewSchedule extends CronRule {
  name: string
  key: string
  argument: string | null
  source: Schedule['source']
}

export interface ScheduleRow extends NewSchedule {
  nextRunAt: number | null
  lastRunAt: Date | null
  /** The database's clock when the row was read. */
  now: number
}

/** A schedule without its argument, which may be large. */
export type ScheduleTimes = Omit<ScheduleRow, 'argument'>

export function readSchedules(db: SqlContext): DbOperation<ScheduleRow[]> {
  return readRows(db, sql`argument`)
}

export function readScheduleTimes(db: SqlContext, where?: Sql): DbOperation<ScheduleTimes[]> {
  return readRows(db, sql`null`, where)
}

/** Reads every schedule, but the argument only of those that come from the definitions of these keys. */
export function readSchedulesFor(db: SqlContext, keys: readonly string[]): DbOperation<ScheduleRow[]> {
  return readRows(db, sql`case when source = 'definition' and ${withKeys(db.dialect, keys)} then argument end`)
}

function* readRows({dialect, tables}: SqlContext, argument: Sql, where: Sql = sql`true`): DbOperation<ScheduleRow[]> {
  const rows = yield* select<Record<string, unknown>>(sql`
    select ${textColumns(dialect, 'name', 'task_key')}, ${dialect.exact(argument)} as argument, cron, time_zone, source,
      ${timeColumns(dialect, 'next_run_at', 'last_run_at')}, ${dialect.toMillis(dialect.now)} as now_ms
    from ${schedulesTable(tables)} where ${where} order by name`)
  return rows.map((row) => ({
    name: String(row.name),
    key: String(row.task_key),
    argument: row.argument as string | null,
    expression: String(row.cron),
    timeZone: String(row.time_zone),
    source: row.source as Schedule['source'],
    nextRunAt: numberOrNull(row.next_run_at_ms),
    lastRunAt: dateOrNull(row.last_run_at_ms),
    now: Number(row.now_ms),
  }))
}

function schedulesTable(tables: Tables): Sql {
  return tables.identifier('schedules')
}

function at(dialect: Expressions, time: number | null): Sql {
  return dialect.fromMillis(dialect.value(time, 'integer'))
}

/** If the rule is unchanged, the next tick is kept. So setting a schedule again neither drops nor repeats a tick. */
export function* writeSchedule(db: SqlContext, schedule: NewSchedule): DbOperation<void> {
  const {dialect, tables} = db
  const {name, key, expression, timeZone, argument, source} = schedule
  const schedules = schedulesTable(tables)
  const next = at(dialect, nextTick(schedule, yield* readNow(db)))
  // MySQL assigns from left to right, so the old rule is read before it is written.
  const replacement = sql`
    next_run_at = case when ${schedules}.cron = ${expression} and ${schedules}.time_zone = ${timeZone}
      then ${schedules}.next_run_at else ${next} end,
    task_key = ${key}, cron = ${expression}, time_zone = ${timeZone}, argument = ${argument}, source = ${source}`
  yield* execute(sql`
    insert into ${schedules} (name, task_key, cron, time_zone, argument, source, next_run_at)
    values (${name}, ${key}, ${expression}, ${timeZone}, ${argument}, ${source}, ${next})
    ${dialect.onConflict('name', replacement)}`)
}

export function deleteSchedule({tables}: SqlContext, name: string): DbOperation<number> {
  return execute(sql`delete from ${schedulesTable(tables)} where name = ${name}`)
}

/** Leaves the schedule alone if an operator has set it since it was read. */
export function deleteDefinedSchedule({tables}: SqlContext, name: string): DbOperation<number> {
  return execute(sql`delete from ${schedulesTable(tables)} where name = ${name} and source = 'definition'`)
}

/** Moves the next tick, unless the schedule has changed since it was read or the new tick has passed meanwhile. */
export function moveNextTick(
  {dialect, tables}: SqlContext,
  schedule: ScheduleTimes,
  tick: number,
): DbOperation<number> {
  return execute(sql`
    update ${schedulesTable(tables)} set next_run_at = ${at(dialect, tick)}
    where name = ${schedule.name} and next_run_at = ${at(dialect, schedule.nextRunAt)} and ${dialect.now} < ${at(dialect, tick)}`)
}

export const nextTickDueIn: DueIn = ({dialect, tables}) =>
  sql`(select ${dialect.toMillis(sql`min(next_run_at)`)} from ${schedulesTable(tables)}) - ${dialect.toMillis(dialect.now)}`

export function readDueSchedules(db: SqlContext): DbOperation<ScheduleTimes[]> {
  return readScheduleTimes(db, sql`next_run_at <= ${db.dialect.now}`)
}

/**
 * Enqueues one task for a due schedule, unless another worker has. The next tick is the first after now, so any
 * number of missed ticks give that one task.
 */
export function* fireSchedule(db: SqlContext, schedule: ScheduleTimes): DbOperation<boolean> {
  const {dialect, tables} = db
  yield* atomically()
  const won = yield* execute(sql`
    update ${schedulesTable(tables)} set next_run_at = ${at(dialect, nextTick(schedule, schedule.now))}, last_run_at = ${dialect.now}
    where name = ${schedule.name} and next_run_at = ${at(dialect, schedule.nextRunAt)}`)
  if (won === 0) return false
  const [{key, argument}] = (yield* readRows(db, sql`argument`, sql`name = ${schedule.name}`)) as [ScheduleRow]
  yield* insertTasks(db, [
    {
      key,
      argument,
      context: null,
      extra: null,
      priority: 0,
      due: null,
      uniqueKey: null,
      orderKey: null,
      workerId: null,
    },
  ])
  return true
}
