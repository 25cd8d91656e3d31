import type {Runtime} from '../../runtime/runtime.js'
import {deleteSchedule, readSchedules, writeSchedule} from './schedules.js'

/** In a dry run, a definition's cron ticks only during `work`. So a unit test gets no tick from the real clock. */
export async function withDefinedSchedules({store, registry}: Runtime, work: () => Promise<void>): Promise<void> {
  const taken = new Set((await store.runAsWorker(readSchedules)).map(({name}) => name))
  for (const {key, cron} of registry.all) {
    if (cron && !taken.has(key)) await store.runAsWorker(writeSchedule, {...cron, name: key, key, source: 'definition'})
  }
  try {
    await work()
  } finally {
    for (const {name, source} of await store.runAsWorker(readSchedules)) {
      if (source === 'definition') await store.runAsWorker(deleteSchedule, name)
    }
  }
}
