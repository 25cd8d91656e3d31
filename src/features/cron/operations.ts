import type {OperationContext} from '../../runtime/runtime.js'
import {parseArgument} from '../../task/argument.js'
import {checkKey, checkOptionNames, checkText, MAX_GROUP_KEY_LENGTH} from '../../task/checks.js'
import {checkCron, nextTick} from '../../task/cron.js'
import {encodeJson, readJson} from '../../task/json.js'
import type {ScheduleOptions} from '../../task/operation-options.js'
import type {Registry} from '../../task/registry.js'
import type {Schedule} from '../../task/reports.js'
import {removalMark, setMark} from './marks.js'
import {deleteSchedule, readSchedules, type ScheduleRow, writeSchedule} from './schedules.js'

const SHOWN_RUNS = 3

export async function listSchedules({run}: OperationContext): Promise<Schedule[]> {
  return (await run(readSchedules)).map(toSchedule)
}

export async function setSchedule(
  context: OperationContext,
  registry: Registry,
  key: string,
  options: ScheduleOptions,
): Promise<Schedule> {
  checkOptionNames(options, ['cron', 'name', 'timeZone', 'argument'], 'setSchedule')
  checkKey(key)
  const name = checkText(options.name ?? key, 'name', MAX_GROUP_KEY_LENGTH)
  const rule = checkCron(options.cron, options.timeZone)
  const argument = encodeJson(options.argument, 'The argument')
  const definition = registry.get(key)?.definition
  if (definition) await parseArgument(definition, argument)
  await context.run(writeSchedule, {...rule, name, key, argument, source: 'operator'})
  context.wake({dueWork: true})
  return (await findSchedule(context, name)) as Schedule
}

/** Returns the schedule that was removed, or undefined if there was none. */
export async function removeSchedule(context: OperationContext, name: string): Promise<Schedule | undefined> {
  const schedule = await findSchedule(context, checkText(name, 'name', MAX_GROUP_KEY_LENGTH))
  // Without the mark, a running worker would take the schedule for lost and write it again.
  if (schedule?.source === 'definition') await context.run(setMark, removalMark(name))
  return schedule && (await context.run(deleteSchedule, name)) > 0 ? schedule : undefined
}

async function findSchedule({run}: OperationContext, name: string): Promise<Schedule | undefined> {
  const row = (await run(readSchedules)).find((schedule) => schedule.name === name)
  return row && toSchedule(row)
}

function toSchedule(row: ScheduleRow): Schedule {
  const {name, key, expression, timeZone, argument, source, lastRunAt} = row
  return {
    name,
    key,
    cron: expression,
    timeZone,
    argument: readJson(argument),
    argumentText: argument,
    source,
    lastRunAt,
    nextRuns: nextRunsOf(row),
  }
}

function nextRunsOf(row: ScheduleRow): Date[] {
  const runs: Date[] = []
  try {
    for (
      let tick = row.nextRunAt;
      tick !== null && runs.length < SHOWN_RUNS;
      tick = nextTick(row, Math.max(tick, row.now))
    ) {
      runs.push(new Date(tick))
    }
    return runs
  } catch {
    // A rule that cannot be read here, such as one in a zone this Node lacks, must still be listed and removable.
    return []
  }
}
