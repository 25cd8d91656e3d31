import type {Connection, ConnectOptions, MaybePromise, Query, Target} from './connection.js'

/**
 * - `conflict`: the database rolled the work back to settle a race. Running it again is safe.
 * - `unavailable`: the database is out of reach or takes no writes. Whether the work was done is unknown.
 * - `duplicate`: a unique index refused a row.
 * - `data`: the database cannot hold one of the values.
 */
export type Fault = 'conflict' | 'unavailable' | 'duplicate' | 'data' | 'other'

/**
 * A cause that has a remedy of its own.
 * - `no-connections`: the server or the user has no connection to spare.
 * - `timeout`: the server ended a statement that waited or ran for too long. The statement changed nothing.
 * - `held-too-long`: the server closed the connection, because its transaction was idle or open for too long.
 * - `schema`: a table or a column is missing.
 * - `too-large`: the statement does not fit the server's packet. It was not sent.
 */
export type Reason = 'no-connections' | 'timeout' | 'held-too-long' | 'schema' | 'too-large'

export type PasswordSource = () => MaybePromise<string | undefined>

export type Connect = (options: ConnectOptions) => Promise<Connection>

/** How to reach one kind of database, and what its errors mean. The SQL is in its `Dialect`. */
export interface Driver {
  /** Returns where the URL points, or undefined if it is not a URL of this database. */
  parseUrl(url: string): Target | undefined
  /** Takes a target from this driver's `parseUrl`. The database's npm package is loaded at the first connection. */
  connector(target: Target): Connect
  /** Returns undefined if this driver does not know the error. */
  classify(error: DriverError): Fault | undefined
  reasonOf(error: DriverError): Reason | undefined
  /** Asks a server whether it takes writes, by every sign that it gives. */
  takesWrites?(query: Query): Promise<boolean>
  /** Returns whether the error is one that the server gives only for a statement that it has not applied. */
  isRefusal(error: DriverError): boolean
  /** Returns whether the error comes from a constraint, a trigger or a policy that one row has run into. */
  isAboutRow(error: DriverError): boolean
  /** Returns a sentence that says what to do about an outage, if the error's own message does not. */
  adviceOn?(error: DriverError): string | undefined
  /** Returns what the application has set globally on the npm package. Another thread has its own copy of that. */
  readDefaults?(): Promise<object>
  adoptDefaults?(defaults: object): Promise<void>
  /** Returns the function that the application has set globally on the npm package, if it gives this target's password. */
  findPasswordSource?(target: Target): Promise<PasswordSource | undefined>
}

/** The members by which the drivers' errors are told apart. */
export type DriverError = Readonly<
  Partial<Record<'code' | 'errno' | 'fatal' | 'message' | 'routine' | 'severity' | 'sqlState' | 'where', unknown>>
>
