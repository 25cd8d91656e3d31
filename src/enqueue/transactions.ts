import {AsyncLocalStorage} from 'node:async_hooks'
import type {Transaction} from 'kysely'
import type {Database} from '../database/database.js'
import {classify} from '../database/faults.js'
import {withGuard} from '../database/kysely-guard.js'
import {followDerived, originOf, queryThrough} from '../database/kysely-handles.js'
import {noteOutage} from '../database/outages.js'
import {transactionSession} from '../database/session.js'
import type {TransactionGuard} from '../database/transaction-guard.js'
import type {Runtime} from '../runtime/runtime.js'
import {InvalidOptionError, InvalidStateError} from '../task/errors.js'
import {OpenTransaction} from './open-transaction.js'
import {TransactionScope} from './transaction-scope.js'

export type TransactionCallback<T> = (tx: Transaction<unknown>) => T | Promise<T>

/** What `task.transaction` adds to a transaction. */
export interface TransactionExtras<T> {
  /** Runs after the callback, as the final statement before the commit. */
  last?(transaction: OpenTransaction, result: T): Promise<void>
  /** Rolls the transaction back at once, whatever the callback is waiting for. It has no effect on a commit that has begun. */
  signal?: AbortSignal
}

/** Opens the manager's transactions, and knows which one the calling code is in. */
export class Transactions {
  readonly #ambient = new AsyncLocalStorage<TransactionScope>()
  /** The innermost scope of each `tx`. */
  readonly #byHandle = new WeakMap<object, TransactionScope>()
  /** Open transactions, and rolled-back scopes whose code may still be running. */
  #watched = 0
  readonly #rolledBack = new FinalizationRegistry<void>(() => this.#unwatch())

  constructor(
    private readonly runtime: Runtime,
    /** Where transactions run. In a dry run, the tasks are elsewhere. */
    private readonly database: Database,
  ) {}

  /** The transaction whose callback the caller is running in. */
  get current(): OpenTransaction | undefined {
    const transaction = this.#ambient.getStore()?.transaction
    return transaction?.isOpen ? transaction : undefined
  }

  /** Calls `inside` with the scope that the calling code belongs to, or `alone` if there is none. */
  join<T>(inside: (scope: TransactionScope) => Promise<T>, alone: () => Promise<T>): Promise<T> {
    return enter(this.#ambient.getStore(), inside, alone)
  }

  /** The same for a `tx` that was passed by hand. Returns undefined if it is not one of the manager's. */
  joinHandle<T>(handle: object, inside: (scope: TransactionScope) => Promise<T>): Promise<T> | undefined {
    const innermost = this.#byHandle.get(originOf(handle))
    if (!innermost) return undefined
    const ambient = this.#ambient.getStore()
    return enter(ambient?.transaction === innermost.transaction ? ambient : innermost, inside, async () => {
      throw new InvalidStateError('The transaction has ended, so nothing can be enqueued in it.')
    })
  }

  /** Within another, it is a savepoint. */
  async run<T>(callback: TransactionCallback<T>, extras: TransactionExtras<T> = {}): Promise<T> {
    if (typeof callback !== 'function') throw new InvalidOptionError('transaction takes a function.')
    return this.join(
      (outer) => outer.nest(() => this.#runNested(outer, callback)),
      () => this.#runOutermost(callback, extras),
    )
  }

  async #runOutermost<T>(callback: TransactionCallback<T>, {last, signal}: TransactionExtras<T>): Promise<T> {
    const {database} = this
    const {store} = this.runtime
    await store.ready()
    const tables = store.database === database ? store.locatedTables : undefined
    let scope: TransactionScope | undefined
    let committed = false
    let openGuard: TransactionGuard | undefined
    this.#watched++
    try {
      const result = await database.transaction((tx) =>
        withGuard(tx, {database, tables, signal}, async (guard) => {
          openGuard = guard
          const transaction = this.#adopt(tx, guard)
          scope = new TransactionScope(transaction)
          const value = await this.#call(scope, callback)
          await transaction.confirm()
          await last?.(transaction, value)
          openGuard = undefined
          return value
        }),
      )
      committed = true
      return result
    } catch (error) {
      // With no scope, no transaction was to be had.
      // The callback can throw anything, so while it runs, only the guard knows what the database has said.
      if (!scope || (openGuard ? openGuard.metOutage : classify(error) === 'unavailable')) {
        noteOutage(error, {database: database.description, wasConnected: scope !== undefined})
        if (scope) database.budget?.closeAll()
      }
      throw error
    } finally {
      if (scope) this.#end(scope, committed)
      this.#unwatch()
      await scope?.transaction.end(committed)
    }
  }

  async #runNested<T>(outer: TransactionScope, callback: TransactionCallback<T>): Promise<T> {
    const {transaction} = outer
    const scope = new TransactionScope(transaction, outer)
    let released = false
    try {
      const result = await transaction.inSavepoint(() => this.#call(scope, callback))
      released = true
      return result
    } finally {
      this.#byHandle.set(transaction.tx, outer)
      this.#end(scope, released)
    }
  }

  #adopt(tx: Transaction<unknown>, guard: TransactionGuard): OpenTransaction {
    const {store, settings} = this.runtime
    const query = queryThrough(tx)
    followDerived(tx)
    const run = settings.dryRun ? store.runAsOperator : store.on(transactionSession(store.database, query))
    return new OpenTransaction(tx, query, run, guard)
  }

  async #call<T>(scope: TransactionScope, callback: TransactionCallback<T>): Promise<T> {
    const {tx} = scope.transaction
    this.#byHandle.set(tx, scope)
    try {
      return await this.#ambient.run(scope, callback, tx)
    } finally {
      await scope.close()
      if (!scope.outer) scope.transaction.isOpen = false
    }
  }

  #end(scope: TransactionScope, kept: boolean): void {
    scope.end(kept)
    if (kept) return
    this.#watched++
    this.#rolledBack.register(scope)
  }

  #unwatch(): void {
    // While it is enabled, every promise in the process pays for the storage.
    if (--this.#watched === 0) this.#ambient.disable()
  }
}

/**
 * Code can outlive its scope, as the other branches of a `Promise.all` do when one throws. After a rollback it is
 * refused, or it would enqueue tasks about writes that were undone. Otherwise it belongs to the next scope out.
 */
function enter<T>(
  scope: TransactionScope | undefined,
  inside: (scope: TransactionScope) => Promise<T>,
  alone: () => Promise<T>,
): Promise<T> {
  if (!scope) return alone()
  if (scope.isOpen) return inside(scope)
  return scope.kept.then((kept) => {
    if (kept) return enter(scope.outer, inside, alone)
    throw new InvalidStateError('This call comes from a transaction that was rolled back, so it is refused.')
  })
}
