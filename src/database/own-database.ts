import type {Kysely, Transaction} from 'kysely'
import {InvalidOptionError} from '../task/errors.js'
import {borrowFrom} from './borrow.js'
import {ConnectionBudget} from './budget.js'
import type {Connection, Role, Target} from './connection.js'
import type {Database, DatabaseOptions} from './database.js'
import type {Dialect} from './dialect.js'
import {DIALECTS} from './dialects.js'
import type {Connect} from './driver.js'
import {DRIVERS} from './drivers.js'
import {reasonOf, toOwnError} from './faults.js'
import {kyselyOnPool} from './kysely-driver.js'
import {Passwords} from './passwords.js'
import {Pool} from './pool.js'
import {pooledSession, type Session} from './session.js'

const FEWEST_FOR_WORKER = 3
const HASTY_DEADLINE = 1000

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
  readonly budget: ConnectionBudget | undefined
  readonly passwords: Passwords | undefined
  readonly hastySession: Session
  readonly #connect: Connect
  readonly #pools: Record<Role, Pool>
  readonly #sessions: Record<Exclude<Role, 'application'>, Session>
  readonly #idleLimit: number
  readonly #deadlines: Partial<Record<Role, number>>
  #kysely: Kysely<unknown> | undefined
  #hasWorker = false

  constructor(target: Target, options: DatabaseOptions) {
    const {transactionPoolSize, leaseTimeout, clock} = options
    const dialect = clock?.applyTo(DIALECTS[target.kind]) ?? DIALECTS[target.kind]
    const isServer = !dialect.hasOneWriter
    const budget = new ConnectionBudget(isServer ? options.maxConnections : undefined)
    this.dialect = dialect
    this.description = target.description
    this.onStatement = options.onStatement
    this.budget = isServer ? budget : undefined
    this.passwords = isServer ? new Passwords(target, options.password) : undefined
    this.#connect = DRIVERS[target.kind].connector(target)
    this.#idleLimit = Math.ceil(Math.min(Math.max(leaseTimeout, 2000), 60_000))
    this.#deadlines = {
      worker: Math.min(Math.max(leaseTimeout, 5000), 60_000),
      heartbeat: heartbeatDeadline(leaseTimeout),
    }
    const pool = (role: Role, size: number, idleTimeout: number, keepsOne = () => true): Pool =>
      new Pool({connect: () => this.#open(role), size: isServer ? size : 1, idleTimeout, keepsOne}, budget)
    const forever = Number.POSITIVE_INFINITY
    // A database in memory lives in its one connection.
    const only = target.isInMemory ? pool('worker', 1, forever) : undefined
    this.target = only ? undefined : target
    // In order of importance. The heartbeat's pool needs a connection only if the heartbeat has no thread.
    this.#pools = {
      heartbeat: only ?? pool('heartbeat', 1, leaseTimeout, () => this.#hasWorker && !budget.hasEssentialUnpooled),
      // Close idle connections before the server would.
      worker: only ?? pool('worker', 6, dialect.transactions.idleLimitClosesConnection ? this.#idleLimit / 2 : 30_000),
      operator: only ?? pool('operator', 4, 30_000),
      application: only ?? pool('application', transactionPoolSize, 30_000),
    }
    const session = (role: Role, hastyDeadline?: number): Session =>
      pooledSession(
        this,
        borrowFrom(this.#pools[role], this.description, hastyDeadline ?? this.#deadlines[role], Boolean(hastyDeadline)),
        [dialect.transactions.beginOwn(role === 'worker' ? this.#idleLimit : undefined)],
      )
    this.hastySession = session('worker', HASTY_DEADLINE)
    this.#sessions = {operator: session('operator'), worker: session('worker'), heartbeat: session('heartbeat')}
  }

  async #open(role: Role, create = false): Promise<Connection> {
    const password = await this.passwords?.fetch()
    return this.#connect({role, idleLimit: this.#idleLimit, deadline: this.#deadlines[role], password, create})
  }

  transaction<T>(work: (tx: Transaction<unknown>) => Promise<T>): Promise<T> {
    this.#kysely ??= kyselyOnPool(this.dialect, this.#pools.application)
    return this.#kysely.transaction().execute(work)
  }

  session(role: Exclude<Role, 'application'>): Session {
    return this.#sessions[role]
  }

  async reserveHeartbeat(): Promise<() => void> {
    if (this.budget && this.budget.max < FEWEST_FOR_WORKER) {
      throw new InvalidOptionError(
        `A worker needs maxConnections of at least ${FEWEST_FOR_WORKER}: for its heartbeat, its claims and its transactions.`,
      )
    }
    this.#hasWorker = true
    return () => {
      this.#hasWorker = false
    }
  }

  async connectSpare(onUnwanted: () => void): Promise<Connection | undefined> {
    const {budget} = this
    if (!budget?.hasRoomForOptional) return undefined
    let connection: Connection | undefined
    let isOpening = true
    try {
      await budget.admit({
        get isConnected() {
          return isOpening || connection?.broken === false
        },
        close: onUnwanted,
      })
      if (budget.hasRoomForOptional) connection = await this.#open('heartbeat')
    } catch (error) {
      if (reasonOf(error) !== 'no-connections') throw error
    } finally {
      isOpening = false
    }
    return connection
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
