import type {Kysely, Transaction} from 'kysely'
import {ConnectionError} from '../task/errors.js'
import {clearTimer, isError, setTimer} from '../task/host.js'
import {messageOf} from '../task/text.js'
import type {Borrow} from './borrow.js'
import type {Query, Role} from './connection.js'
import type {Database, DatabaseOptions} from './database.js'
import type {Dialect} from './dialect.js'
import {dialectOf} from './dialects.js'
import {classify} from './faults.js'
import {queryThrough} from './kysely-handles.js'
import {LentConnections} from './lent-connections.js'
import {pooledSession, type Session} from './session.js'

const CONNECTION_WAIT = 30_000
const SECOND_CONNECTION_WAIT = 10_000

/** The application's own Kysely instance. Its connections are borrowed and never set up. */
export class ApplicationDatabase implements Database {
  readonly dialect: Dialect
  readonly description = "of the application's Kysely instance"
  readonly onStatement: (sql: string) => void
  readonly target = undefined
  readonly #connections: LentConnections
  readonly #shared: Session
  readonly #heartbeat: Session
  #reserving = false
  #reserved: BorrowedConnection | undefined

  constructor(kysely: Kysely<unknown>, options: DatabaseOptions) {
    this.dialect = dialectOf(kysely)
    this.#connections = new LentConnections(kysely, this.dialect)
    this.onStatement = options.onStatement
    this.#shared = pooledSession(this, this.#borrow, this.dialect.transactions.beginLent)
    this.#heartbeat = pooledSession(this, this.#borrowReserved, this.dialect.transactions.beginLent)
  }

  transaction<T>(work: (tx: Transaction<unknown>) => Promise<T>): Promise<T> {
    return this.#connections.use(async (connection, afterError) => {
      try {
        return await connection.transaction().execute(async (tx) => {
          await this.dialect.kysely.afterBegin?.(queryThrough(tx))
          return work(tx)
        })
      } catch (error) {
        throw await afterError(error)
      }
    })
  }

  /** A statement on a lent connection cannot be given up. */
  get hastySession(): Session {
    return this.session('worker')
  }

  session(role: Role): Session {
    return role === 'heartbeat' ? this.#heartbeat : this.#shared
  }

  async reserveHeartbeat(): Promise<() => void> {
    // With one write lock, a writer that blocks the heartbeat also blocks every rescuer.
    if (this.dialect.hasOneWriter) return () => {}
    const release = (): void => {
      this.#reserving = false
      this.#dropReserved()
    }
    try {
      this.#reserved = await this.#loan(CONNECTION_WAIT, 'Check the database and the size of its pool.')
      this.#reserving = true
      const advice = 'A worker keeps one connection for its heartbeat, so the pool needs at least two.'
      ;(await this.#loan(SECOND_CONNECTION_WAIT, advice)).giveBack()
    } catch (error) {
      release()
      throw error
    }
    return release
  }

  async create(): Promise<void> {}

  close(): void {}

  readonly #borrow: Borrow = async (work) => {
    const loan = await this.#loan(CONNECTION_WAIT, 'Inside a transaction of your own, enqueue with runWithTx.')
    try {
      return await work(loan.query)
    } finally {
      loan.giveBack()
    }
  }

  readonly #borrowReserved: Borrow = async (work) => {
    if (!this.#reserving) return this.#borrow(work)
    const loan = this.#reserved ?? (await this.#loan(CONNECTION_WAIT, 'Check the database and the size of its pool.'))
    this.#reserved = loan
    try {
      return await work(loan.query)
    } catch (error) {
      if (classify(error) === 'unavailable') this.#dropReserved()
      throw error
    } finally {
      if (!this.#reserving) this.#dropReserved()
    }
  }

  #dropReserved(): void {
    this.#reserved?.giveBack()
    this.#reserved = undefined
  }

  /**
   * Borrows a connection, or fails after `wait`. Kysely's pools wait for ever, which would turn a mistake into a hang.
   */
  #loan(wait: number, advice: string): Promise<BorrowedConnection> {
    return new Promise((resolve, reject) => {
      let late = false
      const timer = setTimer(() => {
        late = true
        reject(new ConnectionError(`No connection ${this.description} came free in ${wait / 1000} s. ${advice}`))
      }, wait)
      this.#connections
        .use(async (connection, afterError) => {
          clearTimer(timer)
          const send = queryThrough(connection)
          const query: Query = async (statement) => {
            try {
              return await send(statement)
            } catch (error) {
              throw await afterError(error)
            }
          }
          if (!late) await new Promise<void>((giveBack) => resolve({query, giveBack}))
        })
        .catch((cause: unknown) => {
          clearTimer(timer)
          // An error without a code is Kysely's own, such as after `destroy()`. It is no outage, so waiting will not help.
          if (!(isError(cause) && 'code' in cause)) return reject(cause)
          reject(
            new ConnectionError(`Cannot connect to the database ${this.description}: ${messageOf(cause)}`, {cause}),
          )
        })
    })
  }
}

interface BorrowedConnection {
  query: Query
  giveBack(): void
}
