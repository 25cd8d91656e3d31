import {compareIds, readNow} from '../database/fragments.js'
import {describeKey, describeQueue, HELD_BACK} from '../features/when-explaining.js'
import type {OperationContext} from '../runtime/runtime.js'
import {countWorkersFor, readQueueState} from '../store/queue-state.js'
import {findRunningRows} from '../store/running-rows.js'
import {tallyRecent, tallyTasks} from '../store/statistics.js'
import {readWorkers, type WorkerRow} from '../store/workers.js'
import type {KeyBacklog, KeyStatus, QueueStatus, WorkerRecord} from '../task/reports.js'
import {TASK_STATUSES} from '../task/status.js'

const RECENT_MINUTES = 15

export async function listWorkers(context: OperationContext): Promise<WorkerRecord[]> {
  return withRunningTasks(context, await context.run(readWorkers))
}

async function withRunningTasks({run}: OperationContext, workers: readonly WorkerRow[]): Promise<WorkerRecord[]> {
  const runningRows = (await run(findRunningRows)).sort((left, right) => compareIds(left.id, right.id))
  return workers.map(({id, host, pid, keys, poolSize, alive, startedAt, heartbeatAt}) => {
    const running = runningRows.filter(({workerId}) => workerId === id).map((row) => ({id: row.id, key: row.key}))
    return {id, host, pid, keys: [...keys], poolSize, alive, startedAt, heartbeatAt, running}
  })
}

export async function status(context: OperationContext): Promise<QueueStatus> {
  const {run} = context
  const state = await run(readQueueState)
  const {workers} = state
  const live = workers.filter(({alive}) => alive)
  const keys = new PerKey((key): KeyStatus => {
    const minutes = (): number[] => new Array<number>(RECENT_MINUTES).fill(0)
    return {
      key,
      counts: Object.fromEntries(TASK_STATUSES.map((name) => [name, 0])) as KeyStatus['counts'],
      oldestWait: null,
      recent: {succeeded: minutes(), failed: minutes()},
      ...describeKey(state, key),
      workerCount: countWorkersFor(workers, key),
    }
  })
  for (const key of live.flatMap((worker) => worker.keys)) keys.get(key)
  const queue = describeQueue(state)
  for (const key of queue.keys) keys.get(key)
  for (const outcome of ['succeeded', 'failed'] as const) {
    for (const {key, minutesAgo, count} of await run(tallyRecent, outcome, RECENT_MINUTES)) {
      const minutes = keys.get(key).recent[outcome]
      const place = RECENT_MINUTES - 1 - Math.min(RECENT_MINUTES - 1, Math.max(0, minutesAgo))
      minutes[place] = (minutes[place] ?? 0) + count
    }
  }
  const [now, holders] = [new Date(await run(readNow)), await withRunningTasks(context, live)]
  // Last, because it may take seconds and shows the table as it was when it began.
  for (const tally of await run(tallyTasks, HELD_BACK)) {
    const entry = keys.get(tally.key)
    if (TASK_STATUSES.includes(tally.status)) entry.counts[tally.status] = tally.count
    entry.oldestWait ??= tally.oldestWait
  }
  return {now, paused: queue.paused, keys: keys.sorted(), workers: holders}
}

/** Never reads a succeeded row, so its cost follows the backlog and not the table. */
export async function backlog({run}: OperationContext): Promise<KeyBacklog[]> {
  const keys = new PerKey(
    (key): KeyBacklog => ({key, scheduled: 0, initialized: 0, running: 0, failed: 0, oldestWait: null}),
  )
  for (const name of ['scheduled', 'initialized', 'running', 'failed'] as const) {
    for (const tally of await run(tallyTasks, HELD_BACK, name)) {
      const entry = keys.get(tally.key)
      entry[name] = tally.count
      entry.oldestWait ??= tally.oldestWait
    }
  }
  return keys.sorted()
}

class PerKey<Entry> {
  readonly #entries = new Map<string, Entry>()

  constructor(private readonly create: (key: string) => Entry) {}

  get(key: string): Entry {
    const entry = this.#entries.get(key) ?? this.create(key)
    this.#entries.set(key, entry)
    return entry
  }

  sorted(): Entry[] {
    return [...this.#entries.keys()].sort().map((key) => this.get(key))
  }
}
