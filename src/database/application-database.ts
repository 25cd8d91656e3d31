import {CompiledQuery, type Kysely, sql, type Transaction} from 'kysely'
import {ConnectionError, InvalidOptionError} from '../task/errors.js'
import type {Borrow} from './borrow.js'
import {type Compile, compiler} from './compile.js'
import type {DatabaseKind, Query, Role} from './connection.js'
import type {Database, DatabaseOptions} from './database.js'
import {type AfterError, shieldFromLoss} from './drivers/postgres-shield.js'
import {fromDriverResult} from './drivers/result.js'
import {classify, messageOf} from './faults.js'
import {pooledSession, type Session} from './session.js'

const BEGIN: Record<DatabaseKind, readonly string[]> = {
  postgres: ['begin isolation level read committed'],
  mysql: ['set transaction isolation level read committed', 'begin'],
  sqlite: ['begin immediate'],
}

const CONNECTION_WAIT = 30_000
const SECOND_CONNECTION_WAIT = 10_000

/** By shape, because the application may have its own copy of Kysely. */
export function isKysely(value: unknown): value is Kysely<unknown> {
  return typeof (value as Partial<Kysely<unknown>> | null | undefined)?.withoutPlugins === 'function'
}

/** Asks the instance how it spells SQL, which also works for a dialect of someone else's making. */
export function kindOf(kysely: Kysely<unknown>): DatabaseKind {
  const sample = sql`${1} ${sql.id('a')}`.compile(kysely.withoutPlugins()).sql
  const kind = ({'$1 "a"': 'postgres', '? `a`': 'mysql', '? "a"': 'sqlite'} as Record<string, DatabaseKind>)[sample]
  if (!kind) throw new InvalidOptionError('The Kysely instance is not for PostgreSQL, MySQL, MariaDB or SQLite.')
  return kind
}

/** Sends statements past the instance's plugins, which would rename our columns or parse our JSON. */
export function queryThrough(kysely: Kysely<unknown>): Query {
  const bare = kysely.withoutPlugins()
  return async (statement) =>
    fromDriverResult(await bare.executeQuery(CompiledQuery.raw(statement.sql, [...statement.parameters])))
}

/** The application's own Kysely instance. Its connections are borrowed, never set up and never closed. */
export class ApplicationDatabase implements Database {
  readonly kind: DatabaseKind
  readonly description = "of the application's Kysely instance"
  readonly compile: Compile
  readonly onStatement: (sql: string) => void
  readonly target = undefined
  readonly #shared: Session
  readonly #heartbeat: Session
  #reserving = false
  #reserved: Loan | undefined

  constructor(
    private readonly kysely: Kysely<unknown>,
    options: DatabaseOptions,
  ) {
    this.kind = kindOf(kysely)
    this.compile = compiler(this.kind)
    this.onStatement = options.onStatement
    this.#shared = pooledSession(this, this.#borrow, BEGIN[this.kind])
    this.#heartbeat = pooledSession(this, this.#borrowReserved, BEGIN[this.kind])
  }

  transaction<T>(work: (tx: Transaction<unknown>) => Promise<T>): Promise<T> {
    return this.kysely.connection().execute(async (connection) => {
      const afterError = await this.#shield(connection)
      try {
        return await connection.transaction().execute(async (tx) => {
          if (this.kind === 'sqlite') await takeWriteLock(queryThrough(tx))
          const result = await work(tx)
          // After a swallowed error PostgreSQL answers the commit with a rollback, which Kysely takes for success.
          if (this.kind === 'postgres') await queryThrough(tx)({sql: 'select 1', parameters: []})
          return result
        })
      } catch (error) {
        await afterError?.(error)
        throw error
      }
    })
  }

  session(role: Role): Session {
    return role === 'heartbeat' ? this.#heartbeat : this.#shared
  }

  async reserveHeartbeat(): Promise<() => void> {
    // Kysely has one SQLite connection; and whoever holds it for writing also keeps any rescuer waiting.
    if (this.kind === 'sqlite') return () => {}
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

  connect(): undefined {
    return undefined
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

  /** Kysely's pools wait without end, which would turn a mistake into a hang. */
  #loan(wait: number, advice: string): Promise<Loan> {
    return new Promise((resolve, reject) => {
      let late = false
      const timer = setTimeout(() => {
        late = true
        reject(new ConnectionError(`No connection ${this.description} came free in ${wait / 1000} s. ${advice}`))
      }, wait)
      this.kysely
        .connection()
        .execute(async (connection) => {
          const afterError = await this.#shield(connection)
          clearTimeout(timer)
          const send = queryThrough(connection)
          const query: Query = async (statement) => {
            try {
              return await send(statement)
            } catch (error) {
              await afterError?.(error)
              throw error
            }
          }
          if (!late) await new Promise<void>((giveBack) => resolve({query, giveBack}))
        })
        .catch((cause: unknown) => {
          clearTimeout(timer)
          // Kysely's own refusal, after it was destroyed, has no code and will not pass by waiting.
          if (!(cause instanceof Error && 'code' in cause)) return reject(cause)
          reject(
            new ConnectionError(`Cannot connect to the database ${this.description}: ${messageOf(cause)}`, {cause}),
          )
        })
    })
  }

  #shield(connection: Kysely<unknown>): Promise<AfterError> | undefined {
    return this.kind === 'postgres' ? shieldFromLoss(connection) : undefined
  }
}

/** Kysely's `begin` is deferred: a write after a read would fail at once if another process wrote in between. */
async function takeWriteLock(query: Query): Promise<void> {
  const send = async (sql: string): Promise<unknown> => query({sql, parameters: []})
  await send('rollback')
  await send('begin immediate').catch(async (error: unknown) => {
    // Kysely is about to roll back, and would hide this error if there were nothing to roll back.
    await send('begin')
    throw error
  })
}

interface Loan {
  query: Query
  giveBack(): void
}
