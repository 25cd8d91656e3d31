import type {Kysely, Transaction} from 'kysely'
import {borrowFrom} from './borrow.js'
import type {Connection, Role, Target} from './connection.js'
import type {Database, DatabaseOptions} from './database.js'
import type {Dialect} from './dialect.js'
import {DIALECTS} from './dialects.js'
import type {Connect} from './driver.js'
import {DRIVERS} from './drivers.js'
import {toOwnError} from './faults.js'
import {kyselyOnPool} from './kysely-driver.js'
import {Pool} from './pool.js'
import {pooledSession, type Session} from './session.js'

/** A heartbeat that stalls must be given up in time for the next to arrive within the lease. */
export function heartbeatDeadline(leaseTimeout: number): number {
  return Math.max(leaseTimeout / 3, 250)
}

/** A database that task-cli connects to by itself. */
export class OwnDatabase implements Database {
  readonly dialect: Dialect
  readonly description: string
  readonly onStatement: (sql: string) => void
  readonly target: Target | undefined
  readonly #connect: Connect
  readonly #pools: Record<Role, Pool>
  readonly #sessions: Record<Exclude<Role, 'application'>, Session>
  readonly #idleLimit: number
  #kysely: Kysely<unknown> | undefined

  constructor(target: Target, {transactionPoolSize, leaseTimeout, clock, onStatement}: DatabaseOptions) {
    const dialect = clock?.applyTo(DIALECTS[target.kind]) ?? DIALECTS[target.kind]
    this.dialect = dialect
    this.description = target.description
    this.onStatement = onStatement
    this.#connect = DRIVERS[target.kind].connector(target)
    this.#idleLimit = Math.ceil(Math.min(Math.max(leaseTimeout, 2000), 60_000))
    const pool = (role: Role, size: number, idleTimeout: number): Pool =>
      new Pool({connect: () => this.#open(role), size: dialect.hasOneWriter ? 1 : size, idleTimeout})
    const forever = Number.POSITIVE_INFINITY
    // A database in memory lives in its one connection.
    const only = target.isInMemory ? pool('worker', 1, forever) : undefined
    this.target = only ? undefined : target
    this.#pools = {
      application: only ?? pool('application', transactionPoolSize, 30_000),
      operator: only ?? pool('operator', 4, 30_000),
      // Close idle connections before the server would.
      worker: only ?? pool('worker', 6, dialect.transactions.idleLimitClosesConnection ? this.#idleLimit / 2 : 30_000),
      heartbeat: only ?? pool('heartbeat', 1, leaseTimeout),
    }
    const session = (role: Role, deadline?: number): Session =>
      pooledSession(this, borrowFrom(this.#pools[role], this.description, deadline), [
        dialect.transactions.beginOwn(role === 'worker' ? this.#idleLimit : undefined),
      ])
    this.#sessions = {
      operator: session('operator'),
      worker: session('worker', Math.min(Math.max(leaseTimeout, 5000), 60_000)),
      heartbeat: session('heartbeat', heartbeatDeadline(leaseTimeout)),
    }
  }

  #open(role: Role, create = false): Promise<Connection> {
    return this.#connect({role, idleLimit: this.#idleLimit, create})
  }

  transaction<T>(work: (tx: Transaction<unknown>) => Promise<T>): Promise<T> {
    this.#kysely ??= kyselyOnPool(this.dialect, this.#pools.application)
    return this.#kysely.transaction().execute(work)
  }

  session(role: Exclude<Role, 'application'>): Session {
    return this.#sessions[role]
  }

  async reserveHeartbeat(): Promise<() => void> {
    return () => {}
  }

  connect(): Promise<Connection> | undefined {
    return this.target && this.#open('heartbeat')
  }

  async create(): Promise<void> {
    const {prepareFile} = this.dialect.migration
    if (!this.target || !prepareFile) return
    const connection = await this.#open('operator', true)
    try {
      await connection.query({sql: prepareFile, parameters: []})
    } catch (error) {
      throw toOwnError(error, this.description)
    } finally {
      connection.close()
    }
  }

  close(): void {
    if (this.target) for (const pool of Object.values(this.#pools)) pool.close()
  }
}
