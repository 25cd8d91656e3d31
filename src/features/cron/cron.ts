import type {BackgroundJob, Runtime} from '../../runtime/runtime.js'
import type {RegisteredTask} from '../../task/definition.js'
import {
  deleteSchedule,
  fireSchedule,
  nextTickDueIn,
  readDueSchedules,
  readSchedules,
  writeSchedule,
} from './schedules.js'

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
  async run({store, reporter}) {
    let fired = 0
    for (const schedule of await store.runAsWorker(readDueSchedules)) {
      try {
        if (await store.runAsWorker(fireSchedule, schedule)) fired++
      } catch (error) {
        // One schedule that this worker cannot read must not stop the others.
        reporter.trouble(`firing the schedule ${schedule.name}`, error)
      }
    }
    return {handled: fired, claimable: fired}
  },
}

/** Stores the definitions' schedules, and removes the schedule of a definition that no longer has one. */
export async function publishSchedules({store, settings}: Runtime, tasks: readonly RegisteredTask[]): Promise<void> {
  if (settings.dryRun) return
  const stored = new Map((await store.runAsWorker(readSchedules)).map((schedule) => [schedule.name, schedule]))
  for (const {key, cron} of tasks) {
    if (stored.get(key)?.source === 'operator') continue
    if (cron) await store.runAsWorker(writeSchedule, {...cron, name: key, key, source: 'definition'})
    else if (stored.has(key)) await store.runAsWorker(deleteSchedule, key)
  }
}
