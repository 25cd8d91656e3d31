import {classify} from '../../database/faults.js'
import type {BackgroundJob, Runtime} from '../../runtime/runtime.js'
import {countWorkersFor} from '../../store/queue-state.js'
import {readWorkers} from '../../store/workers.js'
import {fireSchedule, nextTickDueIn, readDueSchedules, type ScheduleTimes} from './schedules.js'

/*
 * Cron. A schedule is a row of the schedules table, and enqueues one ordinary task at each tick. It comes from a
 * definition's `cron` option or from an operator. If both use one name, the operator's wins until it is removed.
 *
 * Any worker may fire any schedule. It moves `next_run_at` on with a compare-and-set, and inserts the task in the same
 * transaction. So each tick gives exactly one task, and no leader is needed.
 */

export const cronJob: BackgroundJob = {
  during: 'firing schedules',
  dueIn: nextTickDueIn,
  async run(runtime) {
    const {store, reporter} = runtime
    let fired = 0
    for (const schedule of await store.runAsWorker(readDueSchedules)) {
      try {
        if (!(await store.runAsWorker(fireSchedule, schedule))) continue
        fired++
        await warnIfUndefined(runtime, schedule)
      } catch (error) {
        if (classify(error) === 'unavailable') throw error
        // One schedule that this worker cannot read must not stop the others.
        reporter.trouble(`firing the schedule ${schedule.name}`, error)
      }
    }
    return {handled: fired, claimable: fired}
  },
}

/** The schedule is not removed, because its definition may belong to workers that are only down for now. */
async function warnIfUndefined(
  {store, registry, reporter}: Runtime,
  {name, key, source}: ScheduleTimes,
): Promise<void> {
  if (source !== 'definition' || registry.get(key) || !reporter.isTimeToLog(`schedule ${name}`)) return
  if (countWorkersFor(await store.runAsWorker(readWorkers), key) > 0) return
  reporter.log.warn(
    {schedule: name},
    'A schedule enqueues tasks that no live worker handles. If its definition is gone, run: task-cli schedule remove',
  )
}
