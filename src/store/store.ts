import {TableClock} from '../database/clock.js'
import type {MaybePromise} from '../database/connection.js'
import type {Database} from '../database/database.js'
import {answerWithin} from '../database/deadline.js'
import type {Dialect, Location, SqlContext} from '../database/dialect.js'
import {reasonOf} from '../database/faults.js'
import {type DbOperation, selectOne} from '../database/operation.js'
import {SameDatabase} from '../database/same-database.js'
import type {Session, SqlTarget} from '../database/session.js'
import {Tables} from '../database/tables.js'
import {rolesOf} from '../schema/catalog.js'
import {readSchema, schemaFault} from '../schema/state.js'
import {VERSIONS} from '../schema/versions/list.js'
import {hasCode} from '../task/errors.js'

/**
 * How long the first schema check waits for a connection. The application's pool may be full of transactions that wait
 * for it.
 */
const LENT_CONNECTION_WAIT = 2000

export type StoreOperation<Parameters extends unknown[], Result> = (
  db: SqlContext,
  ...parameters: Parameters
) => DbOperation<Result>

/** Runs store operations on one session. */
export type Run = <Parameters extends unknown[], Result>(
  operation: StoreOperation<Parameters, Result>,
  ...parameters: Parameters
) => Promise<Result>

/** The task table of one database. The schema is checked before the first operation, and again if a table goes missing. */
export class Store {
  /** If the URL names a schema, this has it only after `locate`. */
  tables: Tables
  /** What `locate` found last. */
  location: Location | undefined
  /** Is told once if the tables are not in the schema that the URL names. */
  onMisplaced: ((message: string) => void) | undefined
  readonly dialect: Dialect
  readonly sameDatabase: SameDatabase
  /** For lists, changes and other work that may rightly take long. */
  readonly runAsOperator: Run
  /** For a worker's statements and batched inserts, which are tuned for speed and have a deadline. */
  readonly runAsWorker: Run
  /** Like `runAsWorker`, for work that is safe to repeat and should rather fail than wait for a lock. */
  readonly runHastily: Run
  #context: SqlContext | undefined
  /** The tables, named with the schema in which the manager's own connection found them. */
  #located: Tables | undefined
  /** The clock, as read on a caller's connection before the manager had used one of its own. */
  #callersClock: TableClock | undefined
  #version = 0
  /** Is told once if the database's own library can lose tasks. */
  onKnownFault: ((message: string) => void) | undefined

  constructor(
    readonly database: Database,
    table: string,
    /** Makes the schema before the first operation, for a database that starts empty. */
    private readonly prepare?: (target: SqlTarget, tables: Tables) => DbOperation<unknown>,
  ) {
    this.tables = new Tables(table, database.dialect.hasSchemas)
    this.dialect = database.dialect
    this.sameDatabase = new SameDatabase(database)
    this.runAsOperator = this.on(database.session('operator'))
    this.runHastily = this.on(database.hastySession)
    this.runAsWorker = this.on(database.session('worker'))
  }

  on(session: Session): Run {
    return async (operation, ...parameters) => {
      try {
        return await this.runNow(session, operation, ...parameters)
      } catch (error) {
        // The tables were dropped or changed. The next operation says what to do about it.
        if (reasonOf(error) === 'schema') this.forgetSchema()
        throw error
      }
    }
  }

  /** Like `on`, but if the session is synchronous, the work is done when this call returns. */
  runNow<Parameters extends unknown[], Result>(
    session: Session,
    operation: StoreOperation<Parameters, Result>,
    ...parameters: Parameters
  ): MaybePromise<Result> {
    return session.run(() =>
      this.#context ? operation(this.#context, ...parameters) : this.#checkFirst(operation, parameters),
    )
  }

  /**
   * Runs an operation on a connection that the application opened. That may be switched to another schema, so the
   * manager's own connection finds the table first. The work stays synchronous on an embedded database.
   */
  runForCaller<Result>(session: Session, operation: StoreOperation<[], Result>): MaybePromise<Result> {
    const whereCallerFinds = (): MaybePromise<Result> => session.run(() => this.#locateAndRun(operation))
    if (this.dialect.hasOneWriter) return whereCallerFinds()
    const run = (): MaybePromise<Result> => this.runNow(session, operation)
    if (this.#located) return run()
    if (this.database.target) return this.ready().then(run)
    const late = new Error('No connection came free.')
    return answerWithin(LENT_CONNECTION_WAIT, this.ready(), () => late).then(run, (error: unknown) => {
      if (error !== late) throw error
      return whereCallerFinds()
    })
  }

  /** The tables as statements name them. Their schema is known once `ready` has resolved. */
  get locatedTables(): Tables {
    return this.#located ?? this.tables
  }

  /** Rejects unless tasks can be enqueued and run. Later versions of the schema may still be pending. */
  async ready(): Promise<void> {
    if (!this.#context) await this.runAsOperator(function* () {})
  }

  /**
   * The first step of an operation that needs a later version of the schema. Throws `NotMigratedError` if that is
   * pending. It then asks again each time, so a process needs no restart after `migrate`.
   */
  *requireVersion(version: number): DbOperation<void> {
    if (this.#version < version) yield* this.#checkSchema(version)
  }

  /** Returns the tables. If the URL names a schema and the table option does not, it asks where they are. */
  *locate(): DbOperation<Tables> {
    const {tables, dialect} = this
    const schemas = this.database.target?.schemas
    if (!schemas || !dialect.migration.locate || tables.given !== tables.name) return tables
    const location = yield* dialect.migration.locate(tables, schemas, rolesOf(dialect, VERSIONS))
    this.location = location
    this.tables = location.tables
    if (location.warning) {
      this.onMisplaced?.(`${location.warning.message} ${location.warning.remedy}`)
      this.onMisplaced = undefined
    }
    return location.tables
  }

  /** Removes statistics that would mislead the planner, if the database needs that. */
  async removeMisleadingStatistics(): Promise<void> {
    if (this.dialect.removeMisleadingStatistics) await this.runAsWorker(this.dialect.removeMisleadingStatistics)
  }

  /** Makes the next operation check the schema again. */
  forgetSchema(): void {
    this.#context = undefined
    this.#callersClock = undefined
  }

  *#checkFirst<Parameters extends unknown[], Result>(
    operation: StoreOperation<Parameters, Result>,
    parameters: Parameters,
  ): DbOperation<Result> {
    if (this.prepare) yield* this.prepare(this.database, this.tables)
    const context = yield* this.#checkSchema(1)
    yield* this.#reportKnownFault()
    return yield* operation(context, ...parameters)
  }

  *#reportKnownFault(): DbOperation<void> {
    const {onKnownFault, dialect} = this
    if (!onKnownFault || !dialect.findKnownFault) return
    this.onKnownFault = undefined
    const fault = yield* dialect.findKnownFault()
    if (fault) onKnownFault(`${fault.message} ${fault.remedy}`)
  }

  *#locateAndRun<Result>(operation: StoreOperation<[], Result>): DbOperation<Result> {
    const tables = yield* this.#findSchema(this.tables)
    const clock = this.#context?.clock ?? this.#callersClock ?? (yield* this.#readContext(tables, 1)).clock
    this.#callersClock = clock
    yield* this.#reportKnownFault()
    return yield* operation({dialect: this.dialect, tables, clock})
  }

  *#findSchema(tables: Tables): DbOperation<Tables> {
    if (tables.schema !== undefined) return tables
    return tables.locatedIn((yield* selectOne<{name: string | null}>(this.dialect.schemaOf(tables)))?.name ?? undefined)
  }

  *#checkSchema(needs: number): DbOperation<SqlContext> {
    try {
      // This may run in a caller's transaction, so tables that were found once are not looked for again.
      this.#context = yield* this.#readContext(this.#located ?? (yield* this.#findSchema(yield* this.locate())), needs)
    } catch (error) {
      // If they are gone, they may be made again in another schema.
      if (!this.#context && hasCode(error, 'NOT_MIGRATED')) this.#located = undefined
      throw error
    }
    this.#located = this.#context.tables
    return this.#context
  }

  *#readContext(tables: Tables, needs: number): DbOperation<SqlContext> {
    const {database, dialect} = this
    const found = yield* readSchema(dialect, tables)
    const fault = schemaFault(found, tables, database.description, needs)
    if (fault) throw fault
    this.#version = found.version
    return {dialect, tables, clock: new TableClock(dialect, found.timeZone)}
  }
}
