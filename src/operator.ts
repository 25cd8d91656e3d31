import {listSchedules, removeSchedule, setSchedule} from './features/cron/operations.js'
import {getLimits, setLimits} from './features/limits/operations.js'
import {setPaused} from './features/pause/pause.js'
import {cancel} from './operations/cancel.js'
import {doctor} from './operations/doctor/doctor.js'
import {countTasks, getTask, iterateTasks, listErrors, listTasks, queryUnsuccessfulTasks} from './operations/inspect.js'
import {checkSchema, migrate, migrationSql} from './operations/migrations.js'
import {purge} from './operations/purge.js'
import {rerun} from './operations/rerun.js'
import {restore} from './operations/restore.js'
import {backlog, listWorkers, status} from './operations/status.js'
import type {OperationContext} from './runtime/runtime.js'
import type {Store} from './store/store.js'
import {parseStatus, type TaskId} from './task/checks.js'
import type {TaskFilter} from './task/filter.js'
import type {
  CancelOptions,
  LimitOverrides,
  MigrateOptions,
  PageOptions,
  PurgeOptions,
  RerunOptions,
  RestoreOptions,
  ScheduleOptions,
} from './task/operation-options.js'
import type {StoredTask, TaskDetail, TaskRecord} from './task/record.js'
import type {Registry} from './task/registry.js'
import type {
  ChangeReport,
  ErrorGroup,
  Finding,
  KeyBacklog,
  KeyLimits,
  MigrationReport,
  PurgeReport,
  QueueStatus,
  RestoreReport,
  Schedule,
  SchemaState,
  TaskPage,
  WorkerRecord,
} from './task/reports.js'
import type {TaskStatus} from './task/status.js'

/** The parts of a manager that the operator's calls use. */
export interface OperatorHost {
  readonly store: Store
  readonly registry: Registry
  /** Returns a context that runs in the caller's transaction, if there is one. */
  context(): OperationContext
  /** Reloads pauses and limits, so that a change applies in this process before the operator's call returns. */
  refreshRules(): Promise<void>
}

/** The base class of `TaskManager`: one typed call for everything that a command does. */
export class Operator {
  readonly #host: OperatorHost

  /** @internal */
  constructor(host: OperatorHost) {
    this.#host = host
  }

  /**
   * Creates or upgrades the database schema, or adopts a GTA table. It is safe to repeat, and to run from many
   * processes at once.
   *
   * @example
   * ```ts
   * const {from, to} = await manager.migrate()
   * ```
   */
  migrate(options: MigrateOptions = {}): Promise<MigrationReport> {
    return migrate(this.#host.store, options)
  }

  /** Returns how the database schema compares with this release's. It changes nothing. */
  checkSchema(): Promise<SchemaState> {
    return checkSchema(this.#host.store)
  }

  /** Returns the statements that `migrate` would run now, without semicolons. */
  migrationSql(options: MigrateOptions = {}): Promise<string[]> {
    return migrationSql(this.#host.store, options)
  }

  /** Returns a task with its result, its history and its reason for waiting, or undefined if there is no such task. */
  getTask(id: TaskId): Promise<TaskDetail | undefined> {
    return getTask(this.#host.context(), id)
  }

  /**
   * Returns one page of the matching tasks, most recently changed first.
   *
   * @example
   * ```ts
   * const page = await manager.listTasks({status: 'failed'}, {limit: 20})
   * if (page.next) await manager.listTasks({status: 'failed'}, {limit: 20, before: page.next})
   * ```
   */
  listTasks(filter: TaskFilter = {}, options: PageOptions = {}): Promise<TaskPage> {
    return listTasks(this.#host.context(), filter, options)
  }

  /** Yields every matching task, most recently changed first, in constant memory. */
  iterateTasks(filter: TaskFilter = {}): AsyncIterable<TaskRecord> {
    return iterateTasks(this.#host.context(), filter)
  }

  /** @internal Like `listTasks` and `iterateTasks`, but they read only so many characters of each argument. */
  withShortArguments(length: number | undefined): Pick<Operator, 'listTasks' | 'iterateTasks'> {
    return {
      listTasks: (filter = {}, options = {}) => listTasks(this.#host.context(), filter, options, length),
      iterateTasks: (filter = {}) => iterateTasks(this.#host.context(), filter, length),
    }
  }

  /** Returns how many tasks match the filter. */
  countTasks(filter: TaskFilter = {}): Promise<number> {
    return countTasks(this.#host.context(), filter)
  }

  /** Groups tasks by their last error, and returns the largest group first. The filter's default status is `failed`. */
  listErrors(filter: TaskFilter = {}): Promise<ErrorGroup[]> {
    return listErrors(this.#host.context(), filter)
  }

  /** Returns tasks in any status except `succeeded`. The default `limit` is 50, and the default `offset` is 0. */
  queryUnsuccessfulTasks(options: {limit?: number; offset?: number} = {}): Promise<TaskRecord[]> {
    return queryUnsuccessfulTasks(this.#host.context(), options)
  }

  /**
   * Puts the matching failed, cancelled and abnormal tasks back in the queue. Each task gets all its retries again, and
   * keeps its history.
   *
   * @example
   * ```ts
   * const {changed} = await manager.rerun({key: 'send-email', status: 'failed'}, {spread: '10m'})
   * ```
   */
  rerun(filter: TaskFilter, options: RerunOptions = {}): Promise<ChangeReport> {
    return rerun(this.#host.context(), this.#host.registry, filter, options)
  }

  /** Reruns the tasks in `ids` that are in `status`, which may be any status. Returns how many were rerun. */
  async forceRerunTasks(ids: readonly TaskId[], status: TaskStatus): Promise<number> {
    return (await this.rerun({ids: ids ?? null, status: parseStatus(status)}, {force: true})).changed
  }

  /**
   * Cancels the matching tasks. A waiting task never runs. A running task has its signal aborted, and becomes
   * `cancelled` when its worker ends the attempt. A failed task is cancelled only if the filter selects it by id,
   * status or error group.
   *
   * @example
   * ```ts
   * const {changed, refused} = await manager.cancel({ids: ['41', '42']})
   * ```
   */
  cancel(filter: TaskFilter, options: CancelOptions = {}): Promise<ChangeReport> {
    return cancel(this.#host.context(), filter, options)
  }

  /**
   * Deletes old finished tasks. The filter's default status is `succeeded`.
   *
   * @example
   * ```ts
   * const {purged} = await manager.purge({status: ['failed', 'cancelled']}, {olderThan: '30d'})
   * ```
   */
  purge(filter: TaskFilter = {}, options: PurgeOptions = {}): Promise<PurgeReport> {
    return purge(this.#host.context(), filter, options)
  }

  /**
   * Brings back purged tasks as they were, with their ids, in one transaction. It takes what `purge` gave to `archive`,
   * also after a round trip through JSON. A task that is in the table stays as it is, so the call is safe to repeat.
   * Workers keep a restored task for another `storageTimeout`. Pass a large archive in batches.
   *
   * @example
   * ```ts
   * const saved: Array<import('task-cli').StoredTask> = []
   * await manager.purge({status: 'failed'}, {archive: (tasks) => saved.push(...tasks)})
   * const {restored} = await manager.restore(saved)
   * ```
   */
  restore(tasks: readonly StoredTask[], options: RestoreOptions = {}): Promise<RestoreReport> {
    return restore(this.#host.context(), tasks, options)
  }

  /**
   * Stops all workers from starting tasks of `key`, or of every key if `key` is left out. Running tasks finish. Returns
   * false if that pause was already set.
   *
   * @example
   * ```ts
   * await manager.pause('send-email')
   * await manager.resume('send-email')
   * ```
   */
  pause(key?: string): Promise<boolean> {
    return this.#thenRefreshRules(setPaused(this.#host.context(), key, true))
  }

  /**
   * Ends the pause of `key`. Without `key`, it ends the pause that `pause()` set, and keeps each key's own pause.
   * Returns false if that pause was not set.
   */
  resume(key?: string): Promise<boolean> {
    return this.#thenRefreshRules(setPaused(this.#host.context(), key, false))
  }

  /** Returns the limits that apply to a key, and where they come from. */
  getLimits(key: string): Promise<KeyLimits> {
    return getLimits(this.#host.context(), key)
  }

  /**
   * Overrides the limits of a key's definition on every worker, and returns the limits that now apply.
   *
   * @example
   * ```ts
   * await manager.setLimits('geocode', {concurrency: 2, rateLimit: {limit: 100, interval: '1m'}})
   * await manager.setLimits('geocode', {concurrency: null}) // the definition's concurrency applies again
   * ```
   */
  setLimits(key: string, overrides: LimitOverrides): Promise<KeyLimits> {
    return this.#thenRefreshRules(setLimits(this.#host.context(), key, overrides))
  }

  /** Returns every cron schedule, with its next ticks. */
  listSchedules(): Promise<Schedule[]> {
    return listSchedules(this.#host.context())
  }

  /**
   * Adds a cron schedule, or replaces the schedule with the same name. Returns the schedule.
   *
   * @example
   * ```ts
   * await manager.setSchedule('nightly-report', {cron: '30 2 * * *', timeZone: 'Europe/Paris'})
   * ```
   */
  setSchedule(key: string, options: ScheduleOptions): Promise<Schedule> {
    return setSchedule(this.#host.context(), this.#host.registry, key, options)
  }

  /**
   * Removes a schedule and returns it, or returns undefined if there is none. A definition's schedule is added again
   * when a worker with that definition next starts.
   */
  removeSchedule(name: string): Promise<Schedule | undefined> {
    return removeSchedule(this.#host.context(), name)
  }

  /** Returns the state of every key, and the live workers. It counts the whole table, so `backlog` is cheaper. */
  status(): Promise<QueueStatus> {
    return status(this.#host.context())
  }

  /** Returns, for each key, how many tasks still need work or attention. */
  backlog(): Promise<KeyBacklog[]> {
    return backlog(this.#host.context())
  }

  /** Returns the live workers, and the dead workers whose tasks have not been rescued yet. */
  listWorkers(): Promise<WorkerRecord[]> {
    return listWorkers(this.#host.context())
  }

  /**
   * Checks the database and the queue, and takes a test task through its life in a transaction that it rolls back.
   * Returns the findings, with a remedy for each warning and problem. It takes a few seconds if tasks are not starting.
   */
  doctor(): Promise<Finding[]> {
    return doctor(this.#host.context(), this.#host.store)
  }

  async #thenRefreshRules<T>(change: Promise<T>): Promise<T> {
    const result = await change
    await this.#host.refreshRules()
    return result
  }
}
