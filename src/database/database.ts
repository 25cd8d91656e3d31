import type {Transaction} from 'kysely'
import type {ConnectionBudget} from './budget.js'
import type {Connection, Role, Target} from './connection.js'
import type {PasswordSource} from './driver.js'
import type {MovableClock} from './movable-clock.js'
import type {Passwords} from './passwords.js'
import type {Session, SqlTarget} from './session.js'

/** A database, whether task-cli connects to it or the application lends its Kysely instance. */
export interface Database extends SqlTarget {
  /** Where to open another connection, as the heartbeat's thread does. Undefined if that is unknown or impossible. */
  readonly target: Target | undefined
  /** These two are present if task-cli connects to a server by itself. */
  readonly budget?: ConnectionBudget | undefined
  readonly passwords?: Passwords | undefined
  /** Opens a transaction to hand to a caller. It resolves only if that has really committed. */
  transaction<T>(work: (tx: Transaction<unknown>) => Promise<T>): Promise<T>
  session(role: Exclude<Role, 'application'>): Session
  /** Like the worker's session, but if possible it gives up on a statement after a second, with `TooSlowError`. */
  readonly hastySession: Session
  /** Sets a connection aside for the heartbeat until the returned function is called. */
  reserveHeartbeat(): Promise<() => void>
  /**
   * Opens a connection outside every pool, which the caller must close: at the latest when `onUnwanted` is called.
   * Returns undefined if none can be spared now. It is absent if the connections are the application's.
   */
  connectSpare?(onUnwanted: () => void): Promise<Connection | undefined>
  /** Creates the database's file if it is missing, and prepares it. It does nothing on a server. */
  create(): Promise<void>
  /** Closes the connections that task-cli opened. They open again on demand. */
  close(): void
}

export interface DatabaseOptions {
  transactionPoolSize: number
  maxConnections?: number | undefined
  password?: string | PasswordSource | undefined
  leaseTimeout: number
  /** Replaces the database's own clock, in a dry run. */
  clock?: MovableClock
  onStatement(sql: string): void
}
