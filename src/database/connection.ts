export type DatabaseKind = 'postgres' | 'mysql' | 'sqlite'

export type MaybePromise<T> = T | Promise<T>

export interface Statement {
  readonly sql: string
  readonly parameters: readonly unknown[]
}

export interface QueryResult {
  rows: unknown[]
  affected: number
  /** On MySQL, those of the affected rows whose values are now different. */
  changed?: number
  /** The first id that an insert made, where the driver tells. */
  insertId?: string
}

/** SQLite answers at once, so that none of our transactions on it stays open across an `await`. */
export type Query = (statement: Statement) => MaybePromise<QueryResult>

/** One connection that task-cli opened. */
export interface Connection {
  query: Query
  /** It has failed or been closed, and must not be used again. */
  readonly broken: boolean
  /** It has no socket that could drop or stall. */
  readonly isLocal?: boolean
  /** Only on SQLite, which can tell without a statement. */
  readonly inTransaction?: boolean
  /** Whether it keeps the process alive. An idle one does not. */
  holdProcess(hold: boolean): void
  /** Says goodbye to the server without waiting for its answer. */
  close(): void
  /** Cuts it at once, failing whatever is in flight. */
  destroy(): void
  /** Only on a direct PostgreSQL connection. */
  onNotification?(listener: (payload: string) => void, onEnd: () => void): void
}

/**
 * What a connection is for. Each role has a pool of its own, so that none can starve another.
 * - `application`: the transactions that are handed to callers. It keeps the server's defaults.
 * - `operator`: lists, changes, migrations and whatever else may rightly take long.
 * - `engine`: the worker's statements and batched inserts, tuned for speed and bounded in time.
 * - `heartbeat`: the worker's heartbeat alone.
 */
export type Role = 'application' | 'operator' | 'engine' | 'heartbeat'

export interface ConnectOptions {
  role: Role
  /** Milliseconds after which the server ends a silent engine transaction, so that a frozen worker holds no locks. */
  idleLimit: number
  /** Whether a missing SQLite file may be created. */
  create: boolean
}

export const DEFAULT_CONNECT_TIMEOUT = 10_000

/** Goes on with a value at once where it is at hand, so that synchronous work stays synchronous. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return value instanceof Promise ? value.then(next) : next(value)
}
