import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {Expressions} from '../database/expressions.js'
import {withIds} from '../database/fragments.js'
import {isRowRefusal, type RefusedRow, skippingRefused} from '../database/refusals.js'
import {monotonicNow} from '../task/host.js'

/** Each statement names all the rows that it leaves out, so there must be a limit. */
export const MAX_SET_ASIDE = 1000
const FIRST_WAIT = 1000
const LONGEST_WAIT = 60_000

/** Background work on the next rows that need it. `only` is one more condition on those rows. */
export interface BatchJob {
  run(only: Sql | undefined): Promise<unknown>
  /** Returns the ids that `run` would take. */
  find(only: Sql | undefined): Promise<readonly string[]>
  /** Is called if the database refuses a single row. If it succeeds, the row is not set aside. */
  fallBack?(only: Sql, refused: RefusedRow): Promise<unknown>
}

/**
 * The rows that the database has refused to one kind of background work. That work leaves them out, or it would meet
 * them first every time. They are tried again after a second, and then ever less often, down to once a minute.
 */
export class SetAside {
  #ids: string[] = []
  #retryAt = 0
  #wait = FIRST_WAIT

  constructor(
    private readonly dialect: Expressions,
    private readonly report: (refused: readonly RefusedRow[]) => void,
  ) {}

  /** Matches the rows that are not set aside. It is undefined if none is. */
  get others(): Sql | undefined {
    if (this.#ids.length > 0 && monotonicNow() >= this.#retryAt) {
      this.#ids = []
      this.#wait = Math.min(2 * this.#wait, LONGEST_WAIT)
    }
    return this.#ids.length === 0 ? undefined : sql`not (${withIds(this.dialect, this.#ids)})`
  }

  get isFull(): boolean {
    return this.#ids.length >= MAX_SET_ASIDE
  }

  add(refused: readonly RefusedRow[]): void {
    if (refused.length === 0) return
    this.report(refused)
    if (this.isFull) return
    const now = monotonicNow()
    if (now - this.#retryAt > LONGEST_WAIT) this.#wait = FIRST_WAIT
    this.#retryAt = now + this.#wait
    this.#ids = this.#ids.concat(refused.map(({id}) => id))
  }

  /** Runs one batch of the job. If the database refuses a row, the other rows are done and that row is set aside. */
  async runBatch(job: BatchJob): Promise<void> {
    try {
      await job.run(this.others)
      return
    } catch (error) {
      if (!isRowRefusal(error) || this.isFull) throw error
    }
    const refused = await skippingRefused(await job.find(this.others), async (ids) => {
      const only = withIds(this.dialect, ids)
      try {
        await job.run(only)
      } catch (error) {
        if (!job.fallBack || ids.length > 1 || !isRowRefusal(error)) throw error
        await job.fallBack(only, {id: ids[0] as string, error})
      }
    })
    this.add(refused)
  }
}
