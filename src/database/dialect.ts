import type {Kysely, Dialect as KyselyDialect} from 'kysely'
import type {Finding} from '../task/reports.js'
import type {TableClock} from './clock.js'
import type {Compile, Sql} from './compile.js'
import type {DatabaseKind, MaybePromise, Query, QueryResult, Statement, Target} from './connection.js'
import type {DriverError, Fault} from './driver.js'
import type {Expressions, Rowset} from './expressions.js'
import type {DbOperation} from './operation.js'
import type {ProbingSupport} from './probing.js'
import type {Tables} from './tables.js'

/** What every store operation takes first. */
export interface SqlContext {
  readonly dialect: Dialect
  readonly tables: Tables
  readonly clock: TableClock
}

/** Everything that differs between the databases once they are connected. A dialect knows no feature. */
export interface Dialect extends Expressions {
  readonly kind: DatabaseKind
  readonly compile: Compile
  /** Compiles statements that have no parameters. */
  readonly compileInline: Compile
  /** Converts the rows of our own statements, if the driver does not return text as strings. */
  readonly decodeRows?: (result: QueryResult) => QueryResult
  /** Rejects if the server would hang up on a statement this large. Returns undefined if there is no need to ask. */
  readonly checkSize?: (statement: Statement, query: Query) => Promise<void> | undefined
  /** Whether a table may be named as `schema.name`. */
  readonly hasSchemas: boolean
  /** True if the whole database has one write lock, so that a second connection would only wait. */
  readonly hasOneWriter: boolean
  /** Selects as `name` the schema or database in which this session finds the task table. Temporary tables do not count. */
  schemaOf(tables: Tables): Sql
  readonly transactions: TransactionSupport
  readonly identity: IdentitySupport
  readonly kysely: KyselySupport
  readonly migration: MigrationSupport
  readonly probing: ProbingSupport
  /** Returns the new ids in the order of the rows. */
  insert(db: SqlContext, insertion: Insertion): DbOperation<string[]>
  /** Makes every later id higher than `highest`. Present if inserting a row with that id does not. */
  readonly reserveIds?: (db: SqlContext, highest: string) => DbOperation<void>
  /** Selects `task_key` and `head`, which is `rank:id` of the first claimable task of that key, or null. */
  selectHeads(db: SqlContext, scans: readonly KeyScan[], fromRank: number, only?: Sql): Sql
  /** Locks claimable tasks, applies `claim.assignments` to them, and returns `claim.columns` of each. */
  claim<Row extends {task_id: string}>(db: SqlContext, claim: Claim): DbOperation<Row[]>
  /** Present if the database can tell other processes that something changed. */
  readonly channel?: {notify(tables: Tables, payload: string): Sql; listen(tables: Tables): Sql}
  /** Selects a `data_version` that changes whenever another connection commits. Present if that is cheap to ask. */
  readonly changeCounter?: Sql
  /** Removes statistics that would mislead the planner. Present if index hints are not enough. */
  readonly removeMisleadingStatistics?: (db: SqlContext) => DbOperation<void>
  /** Returns a known fault of the database's own library that can lose tasks. It is logged once. */
  readonly findKnownFault?: () => DbOperation<Finding | undefined>
  /** Runs the checks of `doctor` that only this database needs. */
  diagnose(db: SqlContext): DbOperation<Finding[]>
}

/**
 * What a statement does to an open transaction, going by its text.
 * - `reads`, `writes`: it cannot end the transaction. A read that locks counts as a write.
 * - `sets`, `unknown`: only the server can tell. `sets` changes the session, and no rows.
 * - `commitsFirst`: the database commits before it runs the statement.
 * - `ends`: it is meant to end the transaction.
 */
export type StatementEffect = 'reads' | 'writes' | 'sets' | 'unknown' | 'commitsFirst' | 'ends'

export interface TransactionSupport {
  /** Begins a transaction on our own connection. If `idleLimit` is given, the server ends it after that long a silence. */
  beginOwn(idleLimit?: number): string
  /** True if the idle limit closes a connection outside a transaction too. */
  readonly idleLimitClosesConnection?: boolean
  /** Begins our transaction on a connection of the application's pool. */
  readonly beginLent: readonly string[]
  /** Begins a transaction that is handed to the application. */
  beginForCaller(isolationLevel?: string): readonly string[]
  effectOf(sql: string): StatementEffect
  /** Returns whether the transaction is still open after a statement's error. Every statement must use one connection. */
  survived(fault: Fault): DbOperation<boolean>
  /** Present if an error spoils the transaction. Returns whether a statement was refused only for an earlier error. */
  isAborted?(error: unknown): boolean
  /** Asks the server whether a caller's handle is in a transaction. It does no harm if the handle is a pool. */
  isOpen?(tables: Tables): DbOperation<boolean>
  /** Identifies the session among all that the server has. */
  readonly connectionId?: Sql
  /** Present if a temporary table can hide the task table even when that is named in full. */
  readonly hidingTable?: {exists(tables: Tables): DbOperation<boolean>; drop(tables: Tables): Sql}
  /** Present if the database has named locks that outlast a transaction. `isTakenBy` judges a statement's text. */
  readonly namedLocks?: {isTakenBy(sql: string): boolean; readonly releaseAll: string}
  /** Cancels the statements that other connections of this user are running, if their text holds `tag`. */
  readonly cancelTagged?: (tag: string) => DbOperation<void>
  /** For statements whose text we cannot tag. `mark` runs first in their transaction, and `cancel` on another connection. */
  readonly cancellation?: {mark(): DbOperation<string>; cancel(mark: string): DbOperation<void>}
  /** Returns undefined unless `handle` is a pool or a connection of this database's npm package. */
  recognize(handle: object): DriverHandle | 'pool' | undefined
}

/** Tells whether a caller's connection leads to the manager's database. */
export interface IdentitySupport {
  /** Returns a phrase that names this session's database, and no other. */
  identify(): DbOperation<string>
  /** Returns the same phrase without a connection, if the target alone tells. */
  identifyTarget?(target: Target): string
  /** Present if several servers can take writes for one database. Returns undefined for a server that is alone. */
  identifyCluster?(): DbOperation<string | undefined>
  /** Present if the database is a file. Rejects if the session opens it in a way that is unsafe beside ours. */
  checkLibrary?(session: {run<T>(operation: () => DbOperation<T>): MaybePromise<T>}, subject: string): Promise<void>
  /** Returns whether this database gives that error for a statement that was written for another. */
  isSyntaxError(error: DriverError): boolean
}

/** A connection that the application opened with the database's npm package. */
export interface DriverHandle {
  query: Query
  /** True if the transaction may end before any asynchronous work gets its turn. */
  isSynchronous?: boolean
  /** Returns whether a transaction is open, or undefined if the driver cannot be sure without sending a statement. */
  isInTransaction(): boolean | undefined
}

/** Is told of each error on a lent connection, before the connection goes back to its pool. Returns the error to throw. */
export type AfterError = (error: unknown) => Promise<unknown>

export interface KyselySupport {
  /** What Kysely compiles one parameter and the identifier `a` to. It tells which database an instance is for. */
  readonly sample: string
  /** Returns Kysely's own dialect. Its driver is never created, so `connect` is never called. */
  stockDialect(connect: () => Promise<never>): KyselyDialect
  /** Makes a connection of the application's pool safe to hold for a long time. */
  guard?(connection: Kysely<unknown>): Promise<AfterError>
  /** Makes the server end the connection. Kysely has no other way to take one out of the application's pool. */
  readonly hangUp?: string
  /** Runs first in a transaction that the application's instance opened for us. */
  afterBegin?(query: Query): Promise<void>
}

export interface MigrationSupport {
  /** Runs once on a database file that `migrate` may have just created. */
  readonly prepareFile?: string
  /** Continues `select`: the `name` and `type` of each column of the table. There are no rows if the table is missing. */
  columnsOf(tables: Tables, role: string): Sql
  /** Selects the `name` of each index of the table that can be used. */
  indexesOf(tables: Tables, role: string): Sql
  /** Returns the statements that must run before any table can be created. */
  prerequisites?(tables: Tables): DbOperation<Sql[]>
  /** Chooses the schema of the tables with these `roles`, if the URL names `schemas`. */
  locate?(tables: Tables, schemas: readonly string[], roles: readonly string[]): DbOperation<Location>
  /** Present on the database that GTA runs on. */
  readonly gta?: {
    isTransactional(tables: Tables): DbOperation<boolean>
    /** Returns whether GTA created the task table. */
    madeTable(tables: Tables): DbOperation<boolean>
  }
  /** True if a schema change is part of a transaction, and keeps its table locked until the commit. */
  readonly isTransactional: boolean
  /** Runs `work` while no other `migrate` does. A statement of `work` waits at most a second for a table's lock. */
  exclusively<T>(tables: Tables, work: () => DbOperation<T>): DbOperation<T>
  /** Returns whether a statement gave up waiting for a table's lock. */
  isLockTimeout(error: DriverError): boolean
  /** Ends a change to a table in use, so that the server refuses the change if it would have to stop writes. */
  readonly onlineClause?: string
  /** Present if a plain `create index` would stop writes to a table in use. `build` runs outside any transaction. */
  readonly onlineIndex?: {
    plan(tables: Tables, index: IndexToBuild): DbOperation<Sql[]>
    build(tables: Tables, index: IndexToBuild): DbOperation<void>
  }
}

export interface Location {
  tables: Tables
  /** Present if the tables are not where the URL says. */
  warning?: {message: string; remedy: string}
  /** Another queue in the default schema, which an earlier release would have used for this URL. */
  passedOver?: Tables
}

export interface IndexToBuild {
  name: string
  /** The role of the index's table. */
  table: string
  /** Returns the `create index` statement, with `modifier` after the word `index`. */
  create(modifier?: string): Sql
}

/** Rows to insert. A value that all rows share is written once, and a column's default is not written at all. */
export interface Insertion {
  count: number
  /** What the first row can be recognised by. */
  first: {key: string; argument: string | null}
  columns: Sql
  /** The values that differ from row to row. It is empty if and only if there is one row. */
  varying: Rowset
  /** Returns the expressions for `columns`. `varying` says how to refer to each varying value. */
  expressions(varying: (name: string) => Sql): Sql
}

export interface KeyScan {
  key: string
  /** For `initTimeoutSensitive`: tasks that have waited longer than this are passed over. */
  expiresAfter: number | null
}

/** A place in a key's order of claiming: lowest rank first, then lowest id. */
export interface Position {
  rank: number
  id: string
}

/** Which tasks a claim may take. */
export interface ClaimRange {
  /** Served in this order until `limit` is reached. Starting at `from` skips the dead index entries before it. */
  scans: ReadonlyArray<KeyScan & {from: Position}>
  toRank: number
  limit: number
  limitPerKey: number
  /** One more condition on the tasks. */
  only?: Sql
}

export interface Claim extends ClaimRange {
  assignments: Sql
  /** Returns the columns to select, given the expressions for the task's rank and its new attempt number. */
  columns(rank: Sql, attempt: Sql): Sql
}
