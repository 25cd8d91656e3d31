import type {DriverError} from '../../database/driver.js'
import type {DbOperation} from '../../database/operation.js'
import type {ProbingSupport} from '../../database/probing.js'
import type {Session} from '../../database/session.js'
import type {OperationContext} from '../../runtime/runtime.js'
import {VERSION_1_COLUMNS} from '../../schema/versions/001-initial.js'
import type {Store} from '../../store/store.js'
import {TaskCliError} from '../../task/errors.js'

/** The tables that every release uses: `tasks`, and the suffix of each side table. */
export const TABLE_ROLES = Object.keys(VERSION_1_COLUMNS)

const LOCK_WAIT_SECONDS = 2

/** Runs the database operations of `doctor`'s checks. Each is rolled back, and gives up soon if it meets a lock. */
export class CheckRunner {
  readonly context: OperationContext
  readonly probing: ProbingSupport
  readonly isInTransaction: boolean
  readonly #session: Session

  constructor(
    caller: OperationContext,
    readonly store: Store,
  ) {
    this.probing = store.dialect.probing
    this.isInTransaction = caller.run !== store.runAsOperator
    this.#session = this.isInTransaction ? {run: caller.run} : store.database.session('operator')
    this.context = {...caller, run: store.on({run: (operation) => this.run(operation)})}
  }

  /** Unlike `context.run`, this does not check the schema first. */
  async run<T>(operation: () => DbOperation<T>): Promise<T> {
    const {probing} = this
    let finished: {result: T} | undefined
    try {
      return await this.#session.run(function* (): DbOperation<never> {
        finished = {result: yield* probing.withLockLimit(LOCK_WAIT_SECONDS, operation)}
        throw new Error('Only an operation that throws is rolled back.')
      })
    } catch (error) {
      if (finished) return finished.result
      throw error
    }
  }

  causeOf(error: unknown): ReturnType<ProbingSupport['causeOf']> {
    return this.probing.causeOf(((error instanceof TaskCliError ? error.cause : error) ?? {}) as DriverError)
  }
}
