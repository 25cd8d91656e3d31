import {andThen, type MaybePromise} from '../database/connection.js'
import {classifyWrapped} from '../database/faults.js'
import {checkJoined, type ForeignTransaction, joinTransaction, refuseClient} from '../database/foreign-transaction.js'
import {idsOf} from '../database/fragments.js'
import {enqueueTasks, KeyWaiters, mayWaitToInsert} from '../features/at-enqueue.js'
import {findOrm, type RecognizedOrm} from '../orms/list.js'
import type {Runtime} from '../runtime/runtime.js'
import type {Inserted, NewTask} from '../store/insertion.js'
import {InvalidOptionError} from '../task/errors.js'
import {isPromise} from '../task/host.js'
import type {Worker} from '../worker/worker.js'
import {CommitHook, type TransactionHook, wakeUpFor} from './commit-hook.js'
import {DryRunHook} from './dry-run.js'
import {ForeignCommits} from './foreign-commits.js'
import {type EnqueueRequest, prepareTasks} from './prepare.js'
import {SharedInserts} from './shared-inserts.js'
import type {TransactionScope} from './transaction-scope.js'
import type {Transactions} from './transactions.js'

const REMEMBERED_IDS = 1024

/** A caller's handle may have changed the rows on their way to us, as an ORM that renames columns does. */
function checkIds(inserted: Inserted[], count: number): Inserted[] {
  if (inserted.length === count && inserted.every(({id}) => typeof id === 'string' && /^[1-9]\d*$/.test(id)))
    return inserted
  throw new InvalidOptionError(
    "The new task's id cannot be read, so roll the transaction back. runSql must return every statement's rows unchanged, an insert's too.",
  )
}

/** Stores tasks: on their own, in a transaction of the manager's, or in one that the application opened. */
export class Enqueuer {
  readonly foreignCommits: ForeignCommits
  readonly #shared: SharedInserts
  readonly #waiters: KeyWaiters
  readonly #recentIds = new Array<string>(REMEMBERED_IDS)
  #committed = 0
  #inFlight = 0
  readonly #onDrained: Array<() => void> = []

  constructor(
    private readonly runtime: Runtime,
    private readonly transactions: Transactions,
    private readonly currentWorker: () => Worker | undefined,
  ) {
    this.foreignCommits = new ForeignCommits(runtime)
    this.#shared = new SharedInserts(runtime.store)
    this.#waiters = new KeyWaiters(runtime.store)
  }

  /** Joins the transaction that the caller is in, if any. */
  enqueue(request: EnqueueRequest): Promise<string[]> {
    return this.transactions.join(
      (scope) => this.#enqueueIn(scope, request),
      () => this.#enqueueAlone(request),
    )
  }

  /**
   * With better-sqlite3 the insert is done on return and a failure is thrown, not rejected, because that is what
   * rolls back a `db.transaction()` function, which cannot await.
   */
  enqueueWith(handle: ForeignTransaction, request: EnqueueRequest): Promise<string[]> {
    const own = this.transactions.joinHandle(handle, (scope) => this.#enqueueIn(scope, request))
    if (own) return own
    const {orms, dryRun} = this.runtime.settings
    const found = findOrm(handle, orms)
    const enqueue = (): string[] | Promise<string[]> =>
      dryRun ? this.#enqueueDry(found, request) : this.#enqueueForeign(handle, found, request)
    const isSynchronous = found
      ? found.orm.isSynchronous?.(handle)
      : typeof (handle as {inTransaction?: unknown} | null)?.inTransaction === 'boolean'
    return isSynchronous ? Promise.resolve(enqueue()) : (async () => enqueue())()
  }

  /** Returns whether this manager enqueued the task a moment ago, which shows that it existed. */
  enqueuedLately(id: string): boolean {
    return this.#recentIds.includes(id)
  }

  /** Resolves when no insert outside a transaction is on its way. */
  drained(): Promise<void> {
    return this.#inFlight === 0 ? Promise.resolve() : new Promise((resolve) => this.#onDrained.push(resolve))
  }

  async #enqueueAlone(request: EnqueueRequest): Promise<string[]> {
    const {store} = this.runtime
    this.#inFlight++
    try {
      const prepared = prepareTasks(this.runtime, request)
      const tasks = isPromise(prepared) ? await prepared : prepared
      const [first] = tasks
      const ids = await (!first || mayWaitToInsert(first)
        ? this.#waiters.outsideTransaction((wait) =>
            this.#commit(tasks, () => store.runAsOperator(enqueueTasks, tasks, wait)),
          )
        : this.#commit(tasks, () =>
            tasks.length === 1 ? this.#shared.insert(first) : store.runAsWorker(enqueueTasks, tasks),
          ))
      this.#remember(ids)
      return ids
    } finally {
      if (--this.#inFlight === 0) for (const resolve of this.#onDrained.splice(0)) resolve()
    }
  }

  async #commit(tasks: NewTask[], insert: () => Promise<Inserted[]>): Promise<string[]> {
    // An earlier try may have marked the tasks for slots that it has given back.
    for (const task of tasks) task.workerId = null
    const hook = new CommitHook(this.runtime, this.currentWorker(), tasks)
    const ids = await this.#insert(hook, tasks, insert)
    hook.committed()
    return ids
  }

  #enqueueIn(scope: TransactionScope, request: EnqueueRequest): Promise<string[]> {
    const {runtime} = this
    const {transaction} = scope
    return scope.include(async () => {
      const prepared = prepareTasks(runtime, request)
      const tasks = isPromise(prepared) ? await prepared : prepared
      transaction.guard.check()
      const hook = runtime.settings.dryRun
        ? new DryRunHook(runtime, tasks)
        : transaction.reserveSlots((promised) => new CommitHook(runtime, this.currentWorker(), tasks, promised))
      const insert = (): Promise<Inserted[]> => transaction.run(enqueueTasks, tasks, this.#waiters.inTransaction)
      const ids = await this.#insert(hook, tasks, insert).catch((error: unknown) => {
        if (classifyWrapped(error) === 'conflict') transaction.guard.end(error)
        throw error
      })
      transaction.add(hook)
      transaction.add(this.#rememberOnCommit(ids.slice(-REMEMBERED_IDS / 8)))
      return ids
    })
  }

  #enqueueForeign(
    handle: ForeignTransaction,
    found: RecognizedOrm | undefined,
    request: EnqueueRequest,
  ): string[] | Promise<string[]> {
    const {store} = this.runtime
    const joined = joinTransaction(store.database, handle, found)
    const prepared = prepareTasks(this.runtime, request)
    if (joined.isSynchronous && isPromise(prepared)) {
      prepared.catch(() => {})
      throw new InvalidOptionError('An asynchronous schema cannot be checked inside a better-sqlite3 transaction.')
    }
    const wait = this.#waiters.inTransaction
    const insert = (tasks: NewTask[]): MaybePromise<Inserted[]> => {
      joined.verify = undefined
      return store.runForCaller(joined.session, function* (db) {
        yield* checkJoined(db, joined)
        return checkIds(yield* enqueueTasks(db, tasks, wait), tasks.length)
      })
    }
    return andThen(prepared, (tasks) => {
      const inserted = andThen(joined.verify?.(store.sameDatabase), () => insert(tasks))
      return andThen(inserted, (results) => {
        this.#wakeAfterCommit(tasks, results)
        return idsOf(results)
      })
    })
  }

  #wakeAfterCommit(tasks: readonly NewTask[], results: readonly Inserted[]): void {
    // Without a channel, only this process's worker can be woken.
    if (!this.runtime.store.dialect.channel && !this.currentWorker()) return
    const place = results.findIndex(({created}) => created)
    const [task, result] = [tasks[place], results[place]]
    if (task && result) this.foreignCommits.watch(result.id, wakeUpFor(task))
  }

  /** A dry run cannot learn how someone else's transaction ends. An ORM's savepoint ends with the manager's transaction. */
  #enqueueDry(found: RecognizedOrm | undefined, request: EnqueueRequest): Promise<string[]> {
    refuseClient(found)
    const isSavepoint = found && this.transactions.current?.source.isKysely === false
    return isSavepoint ? this.enqueue(request) : this.#enqueueAlone(request)
  }

  async #insert(hook: TransactionHook, tasks: NewTask[], insert: () => Promise<Inserted[]>): Promise<string[]> {
    try {
      const results = await insert()
      hook.inserted(tasks, results)
      return idsOf(results)
    } catch (error) {
      await hook.rolledBack()
      throw error
    }
  }

  /** This is a separate method because a closure made beside the tasks would keep their arguments until the commit. */
  #rememberOnCommit(ids: readonly string[]): TransactionHook {
    return {inserted() {}, rolledBack() {}, committed: () => this.#remember(ids)}
  }

  #remember(ids: readonly string[]): void {
    for (const id of ids.slice(-REMEMBERED_IDS)) this.#recentIds[this.#committed++ % REMEMBERED_IDS] = id
  }
}
