import {AsyncLocalStorage} from 'node:async_hooks'
import type {Database} from '../database/database.js'
import {classifyWrapped, reasonOf} from '../database/faults.js'
import {originOf} from '../database/kysely-handles.js'
import {noteOutage} from '../database/outages.js'
import type {TransactionGuard} from '../database/transaction-guard.js'
import {Turns} from '../database/turns.js'
import {driverErrorIn} from '../database/wrapped-errors.js'
import {findOrm} from '../orms/list.js'
import type {Runtime} from '../runtime/runtime.js'
import {InvalidOptionError, InvalidStateError} from '../task/errors.js'
import {OpenTransaction} from './open-transaction.js'
import {sourceFor} from './orm-source.js'
import {TransactionScope} from './transaction-scope.js'
import {kyselySource, type TransactionSource} from './transaction-source.js'

type Callback = (tx: object) => unknown

/** What `task.transaction` adds to a transaction. */
export interface TransactionExtras {
  /** Runs after the callback, as the final statement before the commit. */
  last?(transaction: OpenTransaction, result: unknown): Promise<void>
  /** Rolls the transaction back at once, whatever the callback is waiting for. It has no effect on a commit that has begun. */
  signal?: AbortSignal
}

/** Opens the manager's transactions, and knows which one the calling code is in. */
export class Transactions {
  readonly #ambient = new AsyncLocalStorage<TransactionScope>()
  /** The innermost scope of each `tx`. */
  readonly #byHandle = new WeakMap<object, TransactionScope>()
  readonly #ownSource: TransactionSource
  /** The source for each `db` that has been passed. */
  readonly #sources = new WeakMap<object, TransactionSource>()
  readonly #writeLock = new Turns()
  /** Open transactions, and rolled-back scopes whose code may still be running. */
  #watched = 0
  readonly #rolledBack = new FinalizationRegistry<void>(() => this.#unwatch())

  constructor(
    private readonly runtime: Runtime,
    /** Where transactions run. In a dry run, the tasks are elsewhere. */
    private readonly database: Database,
    /** The `database` option, which may be a Kysely instance. */
    given: unknown,
  ) {
    this.#ownSource = kyselySource(database)
    if (typeof given === 'object' && given !== null) this.#sources.set(given, this.#ownSource)
  }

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

  /** `parameters` are a callback, or an ORM's client and a callback. Within another transaction, it is a savepoint. */
  async run(parameters: readonly unknown[], extras: TransactionExtras = {}): Promise<unknown> {
    const hasDb = typeof parameters[1] === 'function'
    const [db, callback] = (hasDb ? parameters : [undefined, parameters[0]]) as [object | undefined, Callback]
    if (typeof callback !== 'function' || findOrm(callback, [])) {
      throw new InvalidOptionError("transaction takes a function, or an ORM's client and a function.")
    }
    const nest = (outer: TransactionScope): Promise<unknown> => outer.nest(() => this.#runNested(outer, callback))
    const inOwnHandle = db && !extras.last && this.joinHandle(db, nest)
    if (inOwnHandle) return inOwnHandle
    return this.join(
      async (outer) => {
        const {source} = outer.transaction
        if (hasDb ? this.#sources.get(db as object) === source : source.isKysely) return nest(outer)
        throw new InvalidStateError(
          'A nested transaction must be opened through the same client as the one around it. Pass that client, or its tx.',
        )
      },
      () => this.#runOutermost(hasDb ? this.#sourceOf(db as object) : this.#ownSource, callback, extras),
    )
  }

  #sourceOf(db: object): TransactionSource {
    const source = this.#sources.get(db) ?? sourceFor(this.runtime, db)
    this.#sources.set(db, source)
    return source
  }

  async #runOutermost(
    source: TransactionSource,
    callback: Callback,
    {last, signal}: TransactionExtras,
  ): Promise<unknown> {
    const {database} = this
    const {store, settings} = this.runtime
    let scope: TransactionScope | undefined
    let isReady = false
    let committed = false
    let openGuard: TransactionGuard | undefined
    let result: unknown
    const open = async (): Promise<void> => {
      const tables = settings.dryRun ? undefined : store.locatedTables
      await source.open({tables, signal}, async (opened) => {
        openGuard = opened.guard
        const run = settings.dryRun ? store.runAsOperator : store.on(opened.session)
        const transaction = new OpenTransaction(source, opened, run)
        scope = new TransactionScope(transaction, opened.tx)
        result = await this.#call(scope, callback)
        await transaction.confirm()
        await last?.(transaction, result)
        openGuard = undefined
      })
    }
    this.#watched++
    try {
      // First, because the manager must not open a SQLite file that the ORM has open through another library.
      await source.verify?.()
      await store.ready()
      isReady = true
      // An ORM blocks the event loop while it waits for SQLite's write lock, so it cannot wait for one of ours.
      await (database.dialect.hasOneWriter && !settings.dryRun ? this.#writeLock.take(open) : open())
      committed = true
      return result
    } catch (error) {
      // The callback can throw anything, so while it runs, only the guard knows what the database has said.
      const isLost = openGuard ? openGuard.metOutage : classifyWrapped(error) === 'unavailable'
      // A callback that is too slow for the server's limit has itself to blame, and would be just as slow next time.
      const wasTooSlow = [error, openGuard?.ended?.error].some(
        (cause) => reasonOf(driverErrorIn(cause)) === 'held-too-long',
      )
      if ((isLost && !wasTooSlow) || (!scope && isReady && source.lacksConnection(error))) {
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

  async #runNested(outer: TransactionScope, callback: Callback): Promise<unknown> {
    const {transaction} = outer
    let scope: TransactionScope | undefined
    let released = false
    let result: unknown
    try {
      await transaction.inSavepoint(outer.tx, async (tx) => {
        scope = new TransactionScope(transaction, tx, outer)
        result = await this.#call(scope, callback)
      })
      released = true
      return result
    } finally {
      this.#byHandle.set(outer.tx, outer)
      if (scope) this.#end(scope, released)
    }
  }

  async #call(scope: TransactionScope, callback: Callback): Promise<unknown> {
    const {tx, transaction} = scope
    this.#byHandle.set(tx, scope)
    try {
      // Some ORMs run a query only when it is awaited, and their hooks may enqueue. So both happen within the scope.
      return await this.#ambient.run(scope, async () => {
        const result = await callback(tx)
        await transaction.opened.flush?.(tx)
        return result
      })
    } finally {
      await scope.close()
      if (!scope.outer) transaction.isOpen = false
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
