import type {Kysely} from 'kysely'
import type {AfterError, Dialect} from './dialect.js'
import {DRIVERS} from './drivers.js'
import {classify} from './faults.js'
import {queryThrough} from './kysely-handles.js'

type Work<T> = (connection: Kysely<unknown>, afterError: AfterError) => Promise<T>

/**
 * Borrows connections from the application's pool. That pool knows nothing of failovers, and would lend connections to
 * a demoted server for ever. So after an outage each is asked once whether its server takes writes, and ended if not.
 */
export class LentConnections {
  #outages = 0
  /** For each borrowed connection, the value of `#outages` when its server was last known to take writes. */
  readonly #checkedAfter = new WeakMap<object, number>()

  constructor(
    private readonly kysely: Kysely<unknown>,
    private readonly dialect: Dialect,
  ) {}

  async use<T>(work: Work<T>): Promise<T> {
    for (;;) {
      const done = await this.kysely.connection().execute((connection) => this.#tryOn(connection, work))
      if (done) return done.result
    }
  }

  /** Returns undefined if the connection was left over from before a failover. */
  async #tryOn<T>(connection: Kysely<unknown>, work: Work<T>): Promise<{result: T} | undefined> {
    const guard = await this.dialect.kysely.guard?.(connection)
    const identity = await connection.getExecutor().provideConnection(async (inner) => inner)
    const needsCheck = (): boolean => this.#outages > (this.#checkedAfter.get(identity) ?? 0)
    // A connection that we have not seen is used in any case: there may be no better one, and lists still work on it.
    if (!this.#checkedAfter.has(identity)) this.#checkedAfter.set(identity, 0)
    else if (needsCheck() && !(await this.#keepIfWritable(connection, identity))) return undefined
    const afterError: AfterError = async (error) => {
      if (classify(error) === 'unavailable') this.#outages++
      return guard ? guard(error) : error
    }
    try {
      return {result: await work(connection, afterError)}
    } finally {
      if (needsCheck()) await this.#keepIfWritable(connection, identity)
    }
  }

  async #keepIfWritable(connection: Kysely<unknown>, identity: object): Promise<boolean> {
    const {takesWrites} = DRIVERS[this.dialect.kind]
    const {hangUp} = this.dialect.kysely
    const query = queryThrough(connection)
    const outages = this.#outages
    if (!takesWrites || !hangUp || (await takesWrites(query).catch(() => false))) {
      this.#checkedAfter.set(identity, outages)
      return true
    }
    // If the server will not hang up, the connection counts as unseen, so that `use` does not go round for ever.
    this.#checkedAfter.delete(identity)
    // The second statement makes the driver notice the end before the pool gets the connection back.
    for (const sql of [hangUp, 'select 1']) await Promise.resolve(query({sql, parameters: []})).catch(() => {})
    return false
  }
}
