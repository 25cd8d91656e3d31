import {savepoint} from '../database/operation.js'
import type {TransactionGuard} from '../database/transaction-guard.js'
import {confirmHeld, giveBackUnstarted} from '../store/running-rows.js'
import type {Run} from '../store/store.js'
import {clearTimer, setTimer} from '../task/host.js'
import {CommitHook, type TransactionHook} from './commit-hook.js'
import type {OpenedTransaction, TransactionSource} from './transaction-source.js'

/** A transaction that stays open for longer gives its slots back, and takes what is spare at its commit. */
const KEEP_SLOTS_FOR = 100

/** A transaction of the manager's, and what has been enqueued in it so far. */
export class OpenTransaction {
  isOpen = true
  readonly guard: TransactionGuard
  readonly #hooks: TransactionHook[] = []
  /** The hook that last took each id. A database may give an id out again after a rollback to a savepoint. */
  readonly #hookOfId = new Map<string, CommitHook>()
  #savepoints = 0
  /** The hooks whose tasks are inserted as running, also while that insert is still on its way. */
  #withSlots: CommitHook[] = []
  #slotTimer: NodeJS.Timeout | undefined
  #hasFreedSlots = false

  constructor(
    readonly source: TransactionSource,
    readonly opened: OpenedTransaction,
    /** Runs store operations inside it. */
    readonly run: Run,
  ) {
    this.guard = opened.guard
  }

  /** Makes a commit hook, and sees to it that the hook does not keep its slots from other tasks for long. */
  reserveSlots(makeHook: (promised: number) => CommitHook): CommitHook {
    this.#withSlots = this.#withSlots.filter(({marked}) => marked > 0)
    const hook = makeHook(this.#hasFreedSlots ? this.#withSlots.reduce((sum, {marked}) => sum + marked, 0) : 0)
    if (hook.marked === 0) return hook
    this.#withSlots.push(hook)
    if (this.#hasFreedSlots) hook.freeSlots()
    else this.#slotTimer ??= setTimer(() => this.#freeSlots(), KEEP_SLOTS_FOR).unref()
    return hook
  }

  #freeSlots(): void {
    this.#hasFreedSlots = true
    for (const hook of this.#withSlots) hook.freeSlots()
  }

  add(hook: TransactionHook): void {
    this.#hooks.push(hook)
    if (!(hook instanceof CommitHook)) return
    for (const id of hook.hooked.keys()) {
      this.#hookOfId.get(id)?.drop(id)
      this.#hookOfId.set(id, hook)
    }
  }

  /** Runs `work` in a savepoint of `tx`. If it throws, what it enqueued never runs, and gives its slots back. */
  async inSavepoint(tx: object, work: (tx: object) => Promise<void>): Promise<void> {
    this.guard.check()
    const mark = this.#hooks.length
    try {
      await (this.opened.savepoint?.(work) ?? this.#inSqlSavepoint(() => work(tx)))
    } catch (error) {
      for (const hook of this.#hooks.splice(mark)) await hook.rolledBack()
      throw error
    }
  }

  async #inSqlSavepoint(work: () => Promise<void>): Promise<void> {
    const {begin, commit, rollback} = savepoint(`task_cli_${++this.#savepoints}`)
    await this.#send(begin)
    try {
      await work()
      await this.#send(commit)
    } catch (error) {
      // If even this fails, the whole transaction is lost, and the first error is the one that says why.
      await this.#send(rollback).catch(() => this.guard.end(error))
      throw error
    }
  }

  /**
   * The last thing before the commit. The caller may have rolled back to a savepoint of their own, so the table is
   * asked which of the hooked tasks are really there.
   */
  async confirm(): Promise<void> {
    this.guard.check()
    clearTimer(this.#slotTimer)
    const hooks = this.#hooks.filter((hook) => hook instanceof CommitHook)
    for (const worker of new Set(hooks.map((hook) => hook.worker))) {
      const tasks = hooks.flatMap((hook) => (hook.worker === worker ? [...hook.hooked.values()] : []))
      if (!worker || tasks.length === 0) continue
      const held = await this.run(
        confirmHeld,
        worker.id,
        tasks.map(({id}) => id),
      )
      // While the transaction was open, the worker may have been stopped, the key paused, or the slot taken.
      const mayStart = (id: string, key: string): boolean =>
        worker.mayStartUnclaimed(key) && (!this.#hasFreedSlots || this.#hookOfId.get(id)?.retakeSlot() === true)
      const barred = tasks.filter(({id, key}) => held.has(id) && !mayStart(id, key)).map(({id}) => id)
      if (barred.length > 0) await this.run(giveBackUnstarted, worker.id, barred)
      for (const id of barred) held.delete(id)
      for (const {id} of tasks) if (!held.has(id)) this.#hookOfId.get(id)?.drop(id)
    }
  }

  /** If a commit's reply was lost, hooked rows may exist after all. The worker finds and releases those. */
  async end(committed: boolean): Promise<void> {
    clearTimer(this.#slotTimer)
    for (const hook of this.#hooks.splice(0)) await (committed ? hook.committed() : hook.rolledBack())
  }

  async #send(statements: readonly string[]): Promise<void> {
    this.guard.check()
    for (const sql of statements) await this.opened.query({sql, parameters: []})
  }
}
