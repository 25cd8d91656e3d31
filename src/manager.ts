import type {Transaction} from 'kysely'
import type {DatabaseKind} from './database/connection.js'
import type {ForeignTransaction} from './database/foreign-transaction.js'
import {Engine} from './engine.js'
import {poll, waitFor} from './operations/wait.js'
import {Operator} from './operator.js'
import {checkOptionNames, checkType, type TaskId} from './task/checks.js'
import type {RunParameters, TaskDefinition, TaskReference, UntypedTables} from './task/definition.js'
import {type Duration, parseDuration, parsePositiveDuration} from './task/duration.js'
import {InvalidOptionError, InvalidStateError} from './task/errors.js'
import type {TaskEvents} from './task/events.js'
import type {JsonText} from './task/json.js'
import type {WaitOptions} from './task/operation-options.js'
import type {StandInParameter, TransactionOf} from './task/orm.js'
import type {Health, WorkReport} from './task/reports.js'
import type {RunOptions} from './task/run-options.js'
import type {TaskManagerOptions} from './task/settings.js'
import {BoundedWork} from './worker/until-empty.js'

/**
 * Enqueues tasks, runs them after `start`, and has a call for everything that the commands do. `Tables` is the Kysely
 * table types of `tx`.
 */
export class TaskManager<Tables = UntypedTables> extends Operator {
  readonly #engine: Engine
  readonly #boundedWork: BoundedWork

  /**
   * Checks the options. The manager connects to the database when it is first used.
   *
   * @example
   * ```ts
   * const manager = new TaskManager({
   *   database: 'postgres://app@localhost/app',
   *   tasks: [{key: 'greet', handler: (name) => `Hello, ${name}`}],
   * })
   * ```
   */
  constructor(options: TaskManagerOptions<Tables>) {
    const engine = new Engine(options as TaskManagerOptions<unknown>)
    super(engine)
    this.#engine = engine
    this.#boundedWork = new BoundedWork(engine)
  }

  /** The database and the table that hold the tasks. The description contains no password. */
  get target(): {kind: DatabaseKind; description: string; table: string} {
    const {database, tables} = this.#engine.store
    return {kind: database.dialect.kind, description: database.description, table: tables.given}
  }

  /** The id of this manager's worker, or undefined if the manager is not started. */
  get workerId(): string | undefined {
    return this.#engine.worker?.id
  }

  /** Adds handlers, before or after `start`. A key can be registered only once. */
  register(...definitions: TaskDefinition[]): this {
    this.#engine.registry.add(definitions)
    this.#engine.worker?.announce()
    return this
  }

  /**
   * Starts running tasks. A manager that is not started can still enqueue. Rejects if the database cannot be reached or
   * is not migrated.
   *
   * @example
   * ```ts
   * manager.register({key: 'greet', handler: (name) => `Hello, ${name}`})
   * await manager.start()
   * ```
   */
  async start(): Promise<void> {
    this.#outsideTransaction('start')
    await this.#engine.start()
  }

  /**
   * Stops claiming tasks and closes the connections that the manager opened. If `wait` is true (the default), running
   * tasks get up to `waitTimeout` to finish. Tasks that are still running then have their signal aborted and go back to
   * `initialized`, without using a retry.
   *
   * @example
   * ```ts
   * process.once('SIGTERM', () => manager.stop())
   * ```
   */
  async stop(options: {wait?: boolean} = {}): Promise<void> {
    checkOptionNames(options, ['wait'], 'stop')
    checkType(options.wait, 'wait', 'boolean')
    await this.#engine.stop(options.wait ?? true)
  }

  /**
   * Enqueues a task, and returns its id after the task is committed. Inside `transaction`, the task joins that
   * transaction and is committed with it.
   *
   * @example
   * ```ts
   * const id = await manager.run('send-email', {to: 'a@example.com'}, {delay: '10m'})
   * ```
   */
  async run<Input = unknown>(
    task: TaskReference<Input>,
    ...[argument, options]: RunParameters<NoInfer<Input>>
  ): Promise<string> {
    return onlyId(await this.#engine.enqueuer.enqueue({task, arguments: [argument], options: options as RunOptions}))
  }

  /**
   * Enqueues one task for each argument, all or nothing, and returns the ids in the same order.
   *
   * @example
   * ```ts
   * const ids = await manager.runMany('send-email', [{to: 'a@example.com'}, {to: 'b@example.com'}])
   * ```
   */
  runMany<Input = unknown>(
    task: TaskReference<Input>,
    argumentList: ReadonlyArray<NoInfer<Input> | JsonText>,
    options?: RunOptions<NoInfer<Input>>,
  ): Promise<string[]> {
    return this.#engine.enqueuer.enqueue({task, arguments: argumentList, options: options as RunOptions})
  }

  /**
   * Like `transaction(callback)`, but the transaction is opened through `db`, the client of the application's ORM. `tx`
   * is that ORM's own transaction. A write that does not use `tx` commits on its own.
   */
  transaction<Result, Client = unknown>(
    db: Client,
    callback: (tx: TransactionOf<Client>) => Result | PromiseLike<Result>,
  ): Promise<Result>
  /** Not for calling. It gives a test's stand-in for this method its types. */
  transaction<Result, _Client = unknown>(standIn: StandInParameter, unused: never): Promise<Result>
  /**
   * Runs the callback in a transaction, and returns the callback's result. Tasks that the callback enqueues can start
   * right after the commit. A nested call uses a savepoint.
   *
   * @example
   * ```ts
   * await manager.transaction(async (tx) => {
   *   await tx.insertInto('users').values({email: 'a@example.com'}).execute()
   *   await manager.run('send-email', {to: 'a@example.com'})
   * })
   * ```
   */
  transaction<Result, _Client = unknown>(
    callback: (tx: Transaction<Tables>) => Result | Promise<Result>,
  ): Promise<Result>
  transaction(...parameters: unknown[]): Promise<unknown> {
    return this.#engine.transactions.run(parameters)
  }

  /**
   * Enqueues a task in `tx`, and returns its id. The task exists only if `tx` commits. `tx` comes from `transaction`,
   * or is a transaction that the application opened with its own driver or ORM.
   *
   * @example
   * ```ts
   * await manager.transaction(async (tx) => {
   *   await tx.updateTable('orders').set({state: 'paid'}).where('id', '=', 7).execute()
   *   await manager.runWithTx(tx, 'ship-order', {id: 7})
   * })
   * ```
   */
  runWithTx<Input = unknown>(
    tx: ForeignTransaction,
    task: TaskReference<Input>,
    ...[argument, options]: RunParameters<NoInfer<Input>>
  ): Promise<string> {
    return this.#engine.enqueuer
      .enqueueWith(tx, {task, arguments: [argument], options: options as RunOptions})
      .then(onlyId)
  }

  /** Like `runMany`, but in `tx`. The tasks exist only if `tx` commits. */
  runManyWithTx<Input = unknown>(
    tx: ForeignTransaction,
    task: TaskReference<Input>,
    argumentList: ReadonlyArray<NoInfer<Input> | JsonText>,
    options?: RunOptions<NoInfer<Input>>,
  ): Promise<string[]> {
    return this.#engine.enqueuer.enqueueWith(tx, {task, arguments: argumentList, options: options as RunOptions})
  }

  /**
   * Waits until a task has succeeded on any worker, and returns its result. Rejects with `TaskFailedError` if the task
   * fails or is cancelled, and with `TaskNotFoundError` if there is no such task, or it was purged.
   *
   * @example
   * ```ts
   * const id = await manager.run('resize', {file: 'cat.png'})
   * const {width} = await manager.waitFor<{width: number}>(id, {timeout: '1m'})
   * ```
   */
  async waitFor<Result = unknown>(id: TaskId, options: WaitOptions = {}): Promise<Result> {
    this.#outsideTransaction('waitFor')
    const {enqueuer} = this.#engine
    return (await waitFor(this.#engine.context(), this.#engine.registry, id, options, (known) =>
      enqueuer.enqueuedLately(known),
    )) as Result
  }

  /**
   * Waits until none of this manager's keys has a task that is running, claimable or waiting for a retry. The manager
   * must be started.
   */
  async idle(options: WaitOptions = {}): Promise<void> {
    checkOptionNames(options, ['timeout', 'signal'], 'idle')
    this.#outsideTransaction('idle')
    const {enqueuer, settings} = this.#engine
    const ask = async (): Promise<{answer: undefined} | undefined> => {
      const {worker} = this.#engine
      if (!worker) throw new InvalidStateError('idle needs a started manager. Call start first.')
      await enqueuer.drained()
      return (await worker.isIdle()) ? {answer: undefined} : undefined
    }
    await poll(ask, settings.instantScanInterval, options, 'the tasks to finish')
  }

  /**
   * Starts the manager, runs tasks until none is left or `timeout` has passed, and stops it. For hosts that run no
   * long-lived process. Tasks that are still running at the timeout have their signal aborted and go back to the queue,
   * without using a retry. That takes up to 2 more seconds.
   *
   * @example
   * ```ts
   * const {timedOut} = await manager.workUntilEmpty({timeout: '50s'})
   * ```
   */
  async workUntilEmpty(options: {timeout: Duration}): Promise<WorkReport> {
    checkOptionNames(options ?? {}, ['timeout'], 'workUntilEmpty')
    if (options?.timeout === undefined)
      throw new InvalidOptionError("workUntilEmpty needs a timeout, such as {timeout: '50s'}.")
    this.#outsideTransaction('workUntilEmpty')
    return this.#boundedWork.run(parsePositiveDuration(options.timeout, 'timeout'))
  }

  /**
   * Moves the clock of a dry run, and runs what falls due on the way, in order: delays, snoozes, rate limits and cron.
   * Returns when that work is done. The manager must be started.
   *
   * @example
   * ```ts
   * const manager = new TaskManager({dryRun: true, tasks: [{key: 'remind', handler() {}}]})
   * await manager.start()
   * await manager.run('remind', null, {delay: '2d'})
   * await manager.advanceTime('3d')
   * ```
   */
  async advanceTime(duration: Duration): Promise<void> {
    if (!this.#engine.settings.dryRun) {
      throw new InvalidStateError(
        "advanceTime needs a manager with dryRun: true. A real database's clock cannot be moved.",
      )
    }
    this.#outsideTransaction('advanceTime')
    await this.#engine.advanceTime(parseDuration(duration, 'advanceTime'))
  }

  /**
   * Listens to an event of this manager's own worker. Returns a function that removes the listener.
   *
   * @example
   * ```ts
   * const unsubscribe = manager.on('failed', ({id, error}) => console.error(id, error.message))
   * ```
   */
  on<Name extends keyof TaskEvents>(name: Name, listener: (event: TaskEvents[Name]) => unknown): () => void {
    return this.#engine.reporter.events.on(name, listener)
  }

  /** Returns whether the worker is started, and can claim tasks and record their outcomes. This call sends no query. */
  health(): Health {
    return this.#engine.worker?.health ?? {healthy: false, reason: 'The manager is not started.'}
  }

  #outsideTransaction(call: string): void {
    if (this.#engine.transactions.current) {
      throw new InvalidStateError(
        `${call} cannot be called inside a transaction, since it might wait for that one's commit.`,
      )
    }
  }
}

function onlyId(ids: string[]): string {
  return ids[0] as string
}
