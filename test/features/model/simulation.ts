import {setTimeout as sleep} from 'node:timers/promises'
import {NonRetryableError, type RunningTask, type TaskChange, type TaskDefinition, type TaskManager} from 'task-cli'
import {aborted, type Queue} from '../../support/queue.js'
import {CONCURRENCY, Model, type ModelTask} from './model.js'
import {type Action, type Enqueue, KEYS, WORKERS} from './plan.js'

export const RATE = {limit: 4, interval: 100}

/** Carries a plan out on real workers, and tells the model what happens. */
export class Simulation {
  readonly model = new Model()
  /** When the database says that each attempt of `paced` began. */
  readonly pacedStarts: number[] = []
  ticks = 0
  #managers: TaskManager[] = []
  #crashes = 0

  constructor(private readonly queue: Queue) {}

  async start() {
    const {database, operator, startWorkers} = this.queue
    // The periodic check restarts a line that has lost its turn, and would hide the fault that lost it.
    await database.query("insert into tasks_upkeep (name, ran_at) values ('abnormal check', '2999-01-01 00:00:00.000')")
    const tasks = KEYS.map(
      (key): TaskDefinition => ({
        key,
        handler: (place, task) => this.#handle(this.model.tasks[Number(place)] as ModelTask, task),
        retryTimes: 1,
        retryInterval: 5,
        // The handler of `paced` asks the database, which on a busy machine could outlast any short timeout.
        timeout: key === 'paced' ? undefined : 150,
        cleanSucceeded: key === 'clean',
        concurrency: CONCURRENCY[key],
        rateLimit: key === 'paced' ? RATE : undefined,
      }),
    )
    const options = {poolSize: 4, crashLimit: 1000}
    this.#managers = [...(await startWorkers(WORKERS, tasks, options)), operator]
    for (const manager of this.#managers) {
      manager.on('error', ({error, during}) => this.model.violations.push(`An error while ${during}: ${error}`))
    }
    await operator.setSchedule('tick', {cron: '0 0 29 2 *'})
  }

  async #handle(task: ModelTask, {id, attempt, signal, snooze}: RunningTask) {
    const step = task.script[task.starts]
    this.model.started(task, id)
    try {
      if (task.key === 'paced') {
        const [row] = (await this.queue.operator.listTasks({ids: [id]})).tasks
        if (row?.attempts === attempt) this.pacedStarts.push(Number(row.startedAt))
      }
      await (step === 'hang' && task.key !== 'paced' ? aborted(signal) : sleep(step === 'linger' ? 25 : 2))
      if (step === 'snooze') snooze(5)
      if (step === 'give up') throw new NonRetryableError('gave up')
      if (step === 'fail' || signal.aborted) throw new Error('failed')
      task.done = true
    } finally {
      task.running = false
    }
  }

  async perform(action: Action) {
    const manager = this.#managers[action.manager] as TaskManager
    switch (action.kind) {
      case 'enqueue':
        return this.#enqueue(manager, action)
      case 'cancel':
        return this.#cancel(manager, this.#pick(action.targets))
      case 'rerun':
        return this.#rerun(manager, this.#pick(action.targets))
      case 'rerun failed':
        return manager.rerun({status: 'failed'})
      case 'pause':
        return manager.pause(action.key)
      case 'resume':
        return this.resumeAll(manager)
      case 'limit':
        return manager.setLimits('steered', {concurrency: action.concurrency})
      case 'purge':
        return manager.purge({key: KEYS, status: 'succeeded'}, {olderThan: 0})
      case 'tick':
        return this.#tick()
      case 'crash':
        return this.#crash()
      case 'restart':
        await manager.stop({wait: action.wait})
        return manager.start()
    }
  }

  async resumeAll(manager: TaskManager) {
    for (const key of [undefined, ...KEYS]) await manager.resume(key)
  }

  #pick(targets: number[]) {
    const {stored} = this.model
    return [...new Set(targets.flatMap((back) => stored.at(-1 - back) ?? []))]
  }

  async #enqueue(manager: TaskManager, {key, scripts, within, options}: Enqueue) {
    const {model} = this
    const {uniqueKey, orderKey} = options
    const tasks = scripts.map(
      (script): ModelTask => ({key, script, uniqueKey, orderKey, starts: 0, void: within === 'rollback'}),
    )
    const places = tasks.map((task) => model.tasks.push(task) - 1)
    const run = () => manager.runMany(key, places, options)
    if (within === 'rollback') {
      const undo = new Error('rolled back')
      const error = await manager.transaction(() => run().then(() => Promise.reject(undo))).catch((thrown) => thrown)
      if (error !== undo) throw error
      return
    }
    const ids = await (within === 'commit' ? manager.transaction(run) : run())
    for (const [place, task] of tasks.entries()) {
      model.enqueued(
        task,
        ids[place] as string,
        model.unstarted.filter((other) => other !== task),
      )
    }
  }

  async #cancel(manager: TaskManager, tasks: ModelTask[]) {
    const before = new Map(tasks.map(({id, cancel}) => [id, cancel]))
    for (const task of tasks) task.cancel ??= 'asked'
    const onProgress = (changes: TaskChange[]) => {
      for (const change of changes) this.model.cancelled(change, before.get(change.id))
    }
    await manager.cancel({ids: tasks.map(({id}) => id as string)}, {onProgress})
  }

  /** A cancelled task may start before the call returns, so the model lets it go first and takes that back if refused. */
  async #rerun(manager: TaskManager, picked: ModelTask[]) {
    const tasks = picked.filter(({cancel}) => cancel !== 'running')
    const before = new Map(tasks.map(({id, cancel, rejoined}) => [id, {cancel, rejoined}]))
    for (const task of tasks) if (task.cancel) Object.assign(task, {cancel: undefined, rejoined: true})
    const {refused} = await manager.rerun({ids: tasks.map(({id}) => id as string)})
    for (const {id} of refused) Object.assign(this.model.byId(id) as ModelTask, before.get(id))
  }

  /** Makes the schedule due, unless its last tick still is. */
  async #tick() {
    const {database, operator} = this.queue
    if ((await operator.countTasks({key: 'tick'})) < this.ticks) return
    await database.query(`update tasks_schedules set next_run_at = '${2000 + ++this.ticks}-01-01 00:00:00.000'`)
  }

  /** Leaves what a worker leaves that claims a task and dies: first its dead row, then the task in its name. */
  async #crash() {
    const {database} = this.queue
    const claimable = "task_status = 'initialized' and (order_key is null or order_state = 'turn')"
    const [task] = await database.query(
      `select id from tasks where ${claimable} and task_key <> 'tick' order by id desc limit 1`,
    )
    if (!task) return
    const worker = `dead-${++this.#crashes}`
    await database.query(
      "insert into tasks_workers (id, host, pid, task_keys, pool_size, lease) values (?, '', 0, '[]', 1, 1)",
      [worker],
    )
    await database.query(
      `update tasks set task_status = 'running', worker_id = ?, attempts = attempts + 1 where id = ? and ${claimable}`,
      [worker, task.id],
    )
  }
}
