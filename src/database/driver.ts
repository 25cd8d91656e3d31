import type {Connection, ConnectOptions, Target} from './connection.js'

/**
 * - `conflict`: the database rolled the work back to settle a race. Running it again is safe.
 * - `unavailable`: the database is out of reach or takes no writes. Whether the work was done is unknown.
 * - `duplicate`: a unique index refused a row.
 * - `data`: the database cannot hold one of the values.
 */
export type Fault = 'conflict' | 'unavailable' | 'duplicate' | 'data' | 'other'

export type Connect = (options: ConnectOptions) => Promise<Connection>

/** How to reach one kind of database, and what its errors mean. The SQL is in its `Dialect`. */
export interface Driver {
  /** Returns where the URL points, or undefined if it is not a URL of this database. */
  parseUrl(url: string): Target | undefined
  /** Takes a target from this driver's `parseUrl`. The database's npm package is loaded at the first connection. */
  connector(target: Target): Connect
  /** Returns undefined if this driver does not know the error. */
  classify(error: DriverError): Fault | undefined
  /** Returns a sentence that says what to do about an outage, if the error's own message does not. */
  adviceOn?(error: DriverError): string | undefined
  /** Returns what the application has set globally on the npm package. Another thread has its own copy of that. */
  readDefaults?(): Promise<object>
  adoptDefaults?(defaults: object): Promise<void>
}

/** The members by which the drivers' errors are told apart. */
export type DriverError = Readonly<Partial<Record<'code' | 'errno' | 'fatal' | 'message', unknown>>>
