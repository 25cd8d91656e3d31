import type {Runtime} from '../runtime/runtime.js'
import type {Inserted, NewTask} from '../store/insertion.js'
import {discardStaged, releaseStaged} from '../store/staging.js'
import {MAX_DURATION} from '../task/duration.js'
import type {Due} from '../task/run-options.js'
import type {TransactionHook} from './commit-hook.js'

/**
 * In a dry run the tasks are in another database than the transaction. They wait there, not due for a century,
 * until the transaction says whether they exist.
 */
export class DryRunHook implements TransactionHook {
  readonly #due: Due
  #ids: string[] = []

  constructor(
    private readonly runtime: Runtime,
    tasks: readonly NewTask[],
  ) {
    this.#due = tasks[0]?.due ?? null
    for (const task of tasks) task.due = {after: MAX_DURATION}
  }

  inserted(_: readonly NewTask[], results: readonly Inserted[]): void {
    this.#ids = results.filter(({created}) => created).map(({id}) => id)
  }

  async committed(): Promise<void> {
    await this.runtime.store.runAsOperator(releaseStaged, this.#ids, this.#due)
    this.runtime.wake({dueWork: true, scan: true})
  }

  async rolledBack(): Promise<void> {
    await this.runtime.store.runAsOperator(discardStaged, this.#ids)
  }
}
