import type {Transaction} from 'kysely'
import type {Query} from '../database/connection.js'
import {savepoint} from '../database/operation.js'
import {confirmHeld, giveBackUnstarted} from '../store/running-rows.js'
import type {Run} from '../store/store.js'
import {CommitHook, type TransactionHook} from './commit-hook.js'

/** A transaction of the manager's, and what has been enqueued in it so far. */
export class OpenTransaction {
  isOpen = true
  readonly #hooks: TransactionHook[] = []
  /** The hook that last took each id. A database may give an id out again after a rollback to a savepoint. */
  readonly #hookOfId = new Map<string, CommitHook>()
  #savepoints = 0
  #lost: {error: unknown} | undefined

  constructor(
    readonly tx: Transaction<unknown>,
    private readonly query: Query,
    /** Runs store operations inside it. */
    readonly run: Run,
  ) {}

  add(hook: TransactionHook): void {
    this.#hooks.push(hook)
    if (!(hook instanceof CommitHook)) return
    for (const id of hook.hooked.keys()) {
      this.#hookOfId.get(id)?.drop(id)
      this.#hookOfId.set(id, hook)
    }
  }

  /** Runs `work` in a savepoint. If it throws, what it enqueued never runs, and gives its slots back. */
  async inSavepoint<T>(work: () => Promise<T>): Promise<T> {
    const {begin, commit, rollback} = savepoint(`task_cli_${++this.#savepoints}`)
    await this.#send(begin)
    const mark = this.#hooks.length
    try {
      const result = await work()
      await this.#send(commit)
      return result
    } catch (error) {
      // If even this fails, the whole transaction is lost, and the first error is the one that says why.
      await this.#send(rollback).catch(() => this.lose(error))
      for (const hook of this.#hooks.splice(mark)) await hook.rolledBack()
      throw error
    }
  }

  /**
   * The database has rolled the transaction back by itself. A caller who catches the error would go on in autocommit,
   * so what follows is held in a new transaction, which `confirm` makes roll back.
   */
  async lose(error: unknown): Promise<void> {
    if (this.#lost) return
    this.#lost = {error}
    await this.#send(['begin']).catch(() => {})
  }

  /**
   * The last thing before the commit. The caller may have rolled back to a savepoint of their own, so the table is
   * asked which of the hooked tasks are really there.
   */
  async confirm(): Promise<void> {
    if (this.#lost) throw this.#lost.error
    const hooks = this.#hooks.filter((hook) => hook instanceof CommitHook)
    for (const worker of new Set(hooks.map((hook) => hook.worker))) {
      const tasks = hooks.flatMap((hook) => (hook.worker === worker ? [...hook.hooked.values()] : []))
      if (!worker || tasks.length === 0) continue
      const held = await this.run(
        confirmHeld,
        worker.id,
        tasks.map(({id}) => id),
      )
      // The worker may have been stopped, or the key paused, while the transaction was open.
      const barred = tasks.filter(({id, key}) => held.has(id) && !worker.mayStartUnclaimed(key)).map(({id}) => id)
      if (barred.length > 0) await this.run(giveBackUnstarted, worker.id, barred)
      for (const id of barred) held.delete(id)
      for (const {id} of tasks) if (!held.has(id)) this.#hookOfId.get(id)?.drop(id)
    }
  }

  /** If a commit's reply was lost, hooked rows may exist after all. The worker finds and releases those. */
  async end(committed: boolean): Promise<void> {
    for (const hook of this.#hooks.splice(0)) await (committed ? hook.committed() : hook.rolledBack())
  }

  async #send(statements: readonly string[]): Promise<void> {
    for (const sql of statements) await this.query({sql, parameters: []})
  }
}
