import type {Publisher} from '../../runtime/publisher.js'
import type {Runtime} from '../../runtime/runtime.js'
import type {RegisteredTask} from '../../task/definition.js'
import {tickAfterSetBack} from './clock-change.js'
import {clearMark, clearMarksOfGoneWorkers, hasAnyMark, removalMark, setMark, workerMark} from './marks.js'
import {
  deleteDefinedSchedule,
  moveNextTick,
  type NewSchedule,
  readSchedulesFor,
  type ScheduleRow,
  writeSchedule,
} from './schedules.js'

/**
 * Makes the stored schedules agree with the definitions and the clock. A definition's schedule exists for as long as
 * any live worker defines it, so a rollout loses no tick in either direction.
 */
export async function publishSchedules(
  runtime: Runtime,
  publisher: Publisher,
  tasks: readonly RegisteredTask[],
): Promise<void> {
  const {store, settings, wake} = runtime
  if (settings.dryRun) return
  const keys = tasks.filter(({cron}) => cron).map(({key}) => key)
  const stored = new Map((await store.runAsWorker(readSchedulesFor, keys)).map((row) => [row.name, row]))
  let changes = 0
  for (const row of stored.values()) {
    const tick = tickAfterSetBack(row)
    if (tick !== undefined) changes += await store.runAsWorker(moveNextTick, row, tick)
  }
  if (publisher.isNew && keys.length > 0) await store.runAsWorker(clearMarksOfGoneWorkers)
  for (const {key, cron} of tasks) {
    const row = stored.get(key)
    if (row?.source === 'operator') continue
    if (cron) changes += await keep(runtime, publisher, {...cron, name: key, key, source: 'definition'}, row)
    else if (row) await removeIfUnwanted(runtime, publisher, key)
  }
  if (changes > 0 && !publisher.isNew) wake({dueWork: true})
}

/** Returns how many schedules it wrote. */
async function keep(
  {store}: Runtime,
  publisher: Publisher,
  schedule: NewSchedule,
  stored: ScheduleRow | undefined,
): Promise<number> {
  const {key} = schedule
  if (publisher.isNew) await store.runAsWorker(clearMark, removalMark(key))
  else if (stored) {
    const isSame = (['expression', 'timeZone', 'argument'] as const).every((part) => stored[part] === schedule[part])
    if (isSame || !(await publisher.decides(key))) return 0
  } else if (await store.runAsWorker(hasAnyMark, [removalMark(key)])) return 0
  await store.runAsWorker(setMark, workerMark(key, publisher.workerId))
  await store.runAsWorker(writeSchedule, schedule)
  return 1
}

async function removeIfUnwanted({store}: Runtime, publisher: Publisher, key: string): Promise<void> {
  if (!(await publisher.decides(key))) return
  const marks = (await publisher.workersFor(key)).map((workerId) => workerMark(key, workerId))
  if (!(await store.runAsWorker(hasAnyMark, marks))) await store.runAsWorker(deleteDefinedSchedule, key)
}
