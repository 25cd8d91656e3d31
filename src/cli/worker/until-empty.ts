// Tells the user of `worker start --until-empty` why the worker has not exited, and which tasks it did not run.
// The numbers come from `backlog`, which reads no succeeded row. The reasons come from one sample task of each kind.
import {setTimeout as sleep} from 'node:timers/promises'
import type {TaskManager} from '../../manager.js'
import type {TaskLogger} from '../../task/logger.js'
import type {TaskDetail} from '../../task/record.js'
import type {KeyBacklog} from '../../task/reports.js'
import type {TaskStatus} from '../../task/status.js'
import type {Counts} from './outcomes.js'

/** The worker looks for a reason when no attempt has ended for this long. Each further look waits twice as long. */
const FIRST_LOOK = 1000
const MAX_LOOK_INTERVAL = 60_000
/** Retries share their status with delayed tasks, so this many of the latest scheduled tasks are searched for one. */
const RETRY_SAMPLE = 20

export class EmptyQueueWait {
  constructor(
    private readonly manager: TaskManager,
    private readonly keys: readonly string[],
    private readonly counts: Counts,
    private readonly log: TaskLogger,
  ) {}

  /** Resolves when the queue is empty, as `manager.idle` defines it. Rejects if `stop` is aborted first. */
  async wait(stop: AbortSignal): Promise<void> {
    const ended = new AbortController()
    this.#logWhileWaiting(ended.signal).catch(() => {})
    try {
      await this.manager.idle({signal: stop})
    } finally {
      ended.abort()
    }
    // The work is done, so a failure to explain it must not fail the command.
    await this.#logLeftBehind().catch(() => {})
  }

  async #logWhileWaiting(signal: AbortSignal): Promise<never> {
    const countAttempts = (): number => Object.values(this.counts).reduce((sum, count) => sum + count)
    let logged: string[] = []
    for (let interval = FIRST_LOOK; ; ) {
      const before = countAttempts()
      await sleep(interval, undefined, {signal})
      if (countAttempts() > before) continue
      interval = Math.min(interval * 2, MAX_LOOK_INTERVAL)
      const lines: string[] = []
      for (const backlog of await this.#readBacklog().catch(() => [])) {
        for (const message of await this.#describeWait(backlog).catch(() => [])) {
          signal.throwIfAborted()
          const line = `${backlog.key} ${message}`
          if (!logged.includes(line)) this.log.info({key: backlog.key}, message)
          lines.push(line)
        }
      }
      logged = lines
    }
  }

  async #describeWait({key, running, initialized, scheduled}: KeyBacklog): Promise<string[]> {
    const messages: string[] = []
    const started = running > 0 ? await this.#sample(key, 'running') : undefined
    if (started) {
      const worker = started.workerId === this.manager.workerId ? 'this worker' : `worker ${started.workerId ?? '?'}`
      messages.push(`Waiting for ${countTasks(running, 'running')}. Task ${started.id} is held by ${worker}`)
    }
    const queued = initialized > 0 ? await this.#sample(key, 'initialized') : undefined
    if (queued?.waiting && !needsOperator(queued)) {
      messages.push(`Waiting for ${countTasks(initialized, 'queued')}. Task ${queued.id}: ${queued.waiting.message}`)
    }
    const retry = scheduled > 0 ? await this.#sampleRetry(key) : undefined
    if (retry?.waiting && !needsOperator(retry)) {
      messages.push(`Waiting for another attempt of task ${retry.id}: ${retry.waiting.message}`)
    }
    return messages
  }

  async #logLeftBehind(): Promise<void> {
    for (const {key, initialized, scheduled} of await this.#readBacklog()) {
      if (initialized + scheduled === 0) continue
      const task = await this.#sample(key, initialized > 0 ? 'initialized' : 'scheduled')
      if (!task?.waiting || !needsOperator(task)) continue
      const {reason, message} = task.waiting
      const tasks = reason === 'paused' ? initialized + scheduled : initialized
      const cause = reason === 'paused' ? message : `Task ${task.id}: ${message}`
      if (tasks > 0) this.log.warn({key, tasks, reason}, `Leaving ${countTasks(tasks, 'waiting')} behind. ${cause}`)
    }
  }

  async #readBacklog(): Promise<KeyBacklog[]> {
    return (await this.manager.backlog()).filter(({key}) => this.keys.includes(key))
  }

  async #sample(key: string, status: TaskStatus): Promise<TaskDetail | undefined> {
    const [task] = (await this.manager.listTasks({key, status}, {limit: 1})).tasks
    return task && this.manager.getTask(task.id)
  }

  async #sampleRetry(key: string): Promise<TaskDetail | undefined> {
    const {tasks} = await this.manager
      .withShortArguments(0)
      .listTasks({key, status: 'scheduled'}, {limit: RETRY_SAMPLE})
    const task = tasks.find(({attempts}) => attempts > 0)
    return task && this.manager.getTask(task.id)
  }
}

/** Returns true if the task cannot run until an operator acts. The worker does not wait for such a task. */
function needsOperator({waiting}: TaskDetail): boolean {
  return waiting?.reason === 'paused' || waiting?.reason === 'expired' || waiting?.behind?.status === 'failed'
}

function countTasks(count: number, adjective: string): string {
  return `${count} ${adjective} ${count === 1 ? 'task' : 'tasks'}`
}
