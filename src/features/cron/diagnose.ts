import type {OperationContext} from '../../runtime/runtime.js'
import {countWorkersFor} from '../../store/queue-state.js'
import {readWorkers, type WorkerRow} from '../../store/workers.js'
import {nextTick} from '../../task/cron.js'
import {formatDuration} from '../../task/duration.js'
import {problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {messageOf, quote} from '../../task/text.js'
import {tickAfterSetBack} from './clock-change.js'
import {readScheduleTimes, type ScheduleTimes} from './schedules.js'

const CHECK = 'schedules'
const OVERDUE = 60_000

/** Names the schedules that cannot tick, and those whose tasks no worker would run. */
export async function diagnoseSchedules({run}: OperationContext): Promise<Array<Finding | false>> {
  const schedules = await run(readScheduleTimes)
  const workers = schedules.length > 0 ? await run(readWorkers) : []
  return schedules.map((schedule) => diagnoseSchedule(schedule, workers))
}

function diagnoseSchedule(schedule: ScheduleTimes, workers: readonly WorkerRow[]): Finding | false {
  const {name, key, source, now, nextRunAt} = schedule
  const subject = `The schedule ${quote(name)}`
  const remove = `task-cli schedule remove ${/^\w[\w.:/-]*$/.test(name) ? name : 'NAME'}`
  const replace = `Run: ${remove}. Then ${source === 'operator' ? 'set it again' : 'restart a worker that defines it'}.`
  try {
    nextTick(schedule, now)
  } catch (error) {
    return problem(CHECK, `${subject} cannot tick, because its rule cannot be read: ${messageOf(error)}`, replace)
  }
  if (nextRunAt === null) return warning(CHECK, `${subject} has no next tick.`, replace)
  const start = 'Start one: task-cli worker start'
  if (!workers.some(({alive}) => alive))
    return warning(CHECK, `${subject} cannot tick, because no worker is alive.`, start)
  if (now - nextRunAt > OVERDUE) {
    const message = `${subject} was due ${formatDuration(Math.round((now - nextRunAt) / 1000) * 1000)} ago, and no worker has enqueued its task.`
    return problem(CHECK, message, 'The logs of the workers give the cause, as "firing the schedule".')
  }
  if (tickAfterSetBack(schedule) !== undefined) {
    const message = `${subject} will not tick until ${new Date(nextRunAt).toISOString()}, as after a clock was set back.`
    return warning(CHECK, message, `A worker of this release corrects that within seconds. ${start}`)
  }
  const remedy = `Start a worker that has this key. If the task's definition is gone for good, run: ${remove}`
  return (
    countWorkersFor(workers, key) === 0 &&
    warning(CHECK, `${subject} enqueues ${quote(key)}, and no live worker has its handler.`, remedy)
  )
}
