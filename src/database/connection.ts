import {isPromise} from '../task/host.js'

/** The kind of database. `mysql` includes MariaDB. */
export type DatabaseKind = 'postgres' | 'mysql' | 'sqlite'

export type MaybePromise<T> = T | Promise<T>

/** Where a database is. Each driver adds members of its own. It is plain data, so it can be sent to another thread. */
export interface Target {
  kind: DatabaseKind
  /** Safe to print: it has no password and no parameters. */
  description: string
  /** True if the database exists only inside one connection. */
  isInMemory?: boolean
  /** The schemas that the URL names, in the order in which they are searched. */
  schemas?: string[]
  /** The names of the URL's parameters that have no effect. */
  ignored?: string[]
  /** Present if another tool would take the same URL for another database. */
  doubt?: {message: string; remedy: string}
}

export interface Statement {
  readonly sql: string
  readonly parameters: readonly unknown[]
}

export interface QueryResult {
  rows: unknown[]
  affected: number
  /** How many of the affected rows now have different values, if the driver reports it. */
  changed?: number
  /** The first id that an insert made, if the driver reports it. */
  insertId?: string
  /** MySQL's status flags after a statement that returns no rows, if the driver reports them. */
  serverStatus?: number
}

/** Sends one statement. An embedded database answers at once, so our transactions on it never span an `await`. */
export type Query = (statement: Statement) => MaybePromise<QueryResult>

/** One connection that task-cli opened. */
export interface Connection {
  query: Query
  /** True if the connection has failed or was closed. It must not be used again. */
  readonly broken: boolean
  /** True if there is no socket that could drop or stall. */
  readonly isLocal?: boolean
  /** Sets whether the connection keeps the process alive. An idle connection does not. */
  holdProcess(hold: boolean): void
  /** Closes the connection in an orderly way, without waiting for the server's answer. */
  close(): void
  /** Cuts the connection at once. A statement in flight fails. */
  destroy(): void
  /** Resolves when the server has hung up, and so no longer counts this connection. */
  whenClosed?(): Promise<void>
  /** Asks the server to end the statement in flight. Resolves within `milliseconds`, whether that worked or not. */
  cancel?(milliseconds: number): Promise<void>
  /** Asked before each use. Returns true if the database has moved to another file or host, and may throw. */
  isOutdated?(): MaybePromise<boolean>
  /** Present if the connection can receive notifications. A connection through a pooler cannot. */
  onNotification?(listener: (payload: string) => void, onEnd: () => void): void
}

/**
 * What a connection is for. Each role has a pool of its own, so that no role can starve another.
 * - `application`: the transactions that are handed to callers. It keeps the server's defaults.
 * - `operator`: lists, changes, migrations and whatever else may rightly take long.
 * - `worker`: the worker's statements and batched inserts, tuned for speed and bounded in time.
 * - `heartbeat`: the worker's heartbeat alone.
 */
export type Role = 'application' | 'operator' | 'worker' | 'heartbeat'

export interface ConnectOptions {
  role: Role
  /** Milliseconds after which the server ends a worker's silent transaction, so that a frozen worker holds no locks. */
  idleLimit: number
  /** Milliseconds after which we give a statement up, if ever. The server should then end it too. */
  deadline?: number | undefined
  /** Replaces the target's password. */
  password?: string | undefined
  /** Whether a missing database file may be created. */
  create: boolean
}

/** Like `then`, but calls `next` at once if `value` is no promise, so that synchronous work stays synchronous. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return isPromise(value) ? value.then(next) : next(value)
}
