import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import {atomically, change, type Steps, select} from '../database/steps.js'
import {type CronRule, nextTick} from '../task/cron.js'
import type {Schedule} from '../task/reports.js'
import type {Dialect, Schema} from './dialect.js'
import {dateOrNull, numberOrNull, readNow, textColumns, timeColumns} from './fragments.js'
import {insertTasks} from './insertion.js'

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

export function* readSchedules({dialect, tables}: Schema, where: Sql = sql`true`): Steps<ScheduleRow[]> {
  const rows = yield* select<Record<string, unknown>>(sql`
    select ${textColumns(dialect, 'name', 'task_key', 'argument')}, cron, time_zone, source,
      ${timeColumns(dialect, 'next_run_at', 'last_run_at')}, ${dialect.toMillis(dialect.now)} as now_ms
    from ${tables.schedules} where ${where} order by name`)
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

function at(dialect: Dialect, time: number | null): Sql {
  return dialect.fromMillis(dialect.value(time, 'integer'))
}

/** While the rule stays the same, so does the next tick: setting it again neither drops nor repeats one. */
export function* writeSchedule(schema: Schema, schedule: NewSchedule): Steps<void> {
  const {dialect, tables} = schema
  const {name, key, expression, timeZone, argument, source} = schedule
  const {schedules} = tables
  const next = at(dialect, nextTick(schedule, yield* readNow(schema)))
  // MySQL assigns from left to right, so the old rule is read before it is written.
  const replacement = sql`
    next_run_at = case when ${schedules}.cron = ${expression} and ${schedules}.time_zone = ${timeZone}
      then ${schedules}.next_run_at else ${next} end,
    task_key = ${key}, cron = ${expression}, time_zone = ${timeZone}, argument = ${argument}, source = ${source}`
  yield* change(sql`
    insert into ${schedules} (name, task_key, cron, time_zone, argument, source, next_run_at)
    values (${name}, ${key}, ${expression}, ${timeZone}, ${argument}, ${source}, ${next})
    ${dialect.onConflict('name', replacement)}`)
}

export function deleteSchedule({tables}: Schema, name: string): Steps<number> {
  return change(sql`delete from ${tables.schedules} where name = ${name}`)
}

export function readDueSchedules(schema: Schema): Steps<ScheduleRow[]> {
  return readSchedules(schema, sql`next_run_at <= ${schema.dialect.now}`)
}

/**
 * Enqueues one task for a due schedule, unless another worker has. The next tick is the first after now, so any
 * number of missed ticks give that one task.
 */
export function* fireSchedule(schema: Schema, schedule: ScheduleRow): Steps<boolean> {
  const {dialect, tables} = schema
  yield* atomically()
  const won = yield* change(sql`
    update ${tables.schedules} set next_run_at = ${at(dialect, nextTick(schedule, schedule.now))}, last_run_at = ${dialect.now}
    where name = ${schedule.name} and next_run_at = ${at(dialect, schedule.nextRunAt)}`)
  if (won === 0) return false
  const {key, argument} = schedule
  yield* insertTasks(schema, [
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
