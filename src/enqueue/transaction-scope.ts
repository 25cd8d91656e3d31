import type {OpenTransaction} from './open-transaction.js'

const ignore = (): void => {}

/**
 * One call of `transaction`: the outermost, or a savepoint. Savepoints are a stack, and rolling one back takes along
 * whatever was written meanwhile. So while a nested scope is open, this one's other work waits for it.
 */
export class TransactionScope {
  isOpen = true
  /** Resolves to false once the scope has been rolled back, and true once it has been committed or released. */
  readonly kept: Promise<boolean>
  end: (kept: boolean) => void = ignore
  readonly #pending = new Set<Promise<void>>()
  #lastNested: Promise<void> | undefined

  constructor(
    readonly transaction: OpenTransaction,
    /** What the callback gets. An ORM may have another for each savepoint. */
    readonly tx: object,
    readonly outer?: TransactionScope,
  ) {
    this.kept = new Promise((resolve) => {
      this.end = resolve
    })
  }

  /** Runs `work` outside any nested scope, and keeps this one open for it even if the caller does not await it. */
  include<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#lastNested ? this.#lastNested.then(work) : work()
    this.#track(done)
    // A new promise, so that a failure which the caller ignores is still reported as unhandled.
    return done.then()
  }

  /** Runs `work` after all that came before it, and before all that comes after. */
  nest<T>(work: () => Promise<T>): Promise<T> {
    const done = Promise.all(this.#pending).then(work)
    this.#lastNested = this.#track(done)
    return done.then()
  }

  async close(): Promise<void> {
    while (this.#pending.size > 0) await Promise.all(this.#pending)
    this.isOpen = false
  }

  #track(work: Promise<unknown>): Promise<void> {
    const forget = (): void => {
      this.#pending.delete(settled)
      if (this.#lastNested === settled) this.#lastNested = undefined
    }
    const settled: Promise<void> = work.then(forget, forget)
    this.#pending.add(settled)
    return settled
  }
}
