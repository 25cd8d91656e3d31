import type {Kysely} from 'kysely'
import {checkInteger, checkMethods, checkOptionNames, checkSignal, checkType} from './checks.js'
import {type ContextMarshaler, jsonMarshaler, type Tracing} from './context.js'
import type {Middleware, TaskDefinition, UntypedTables} from './definition.js'
import {type Duration, formatDuration, parsePositiveDuration} from './duration.js'
import {InvalidOptionError} from './errors.js'
import {defaultLogger, dryRunLogger, type LoggerFactory} from './logger.js'
import type {Orm} from './orm.js'
import type {TaskRecord} from './record.js'

/** An instance from a different copy of Kysely. TypeScript treats the classes of two copies as unrelated types. */
interface OtherKysely {
  readonly isTransaction: boolean
  withoutPlugins(): unknown
}

/** The options of `new TaskManager`. */
export interface TaskManagerOptions<Tables = UntypedTables> {
  /** A URL, the path of a SQLite file, or the application's Kysely instance. Required, unless `dryRun` is true. */
  database?: string | Kysely<Tables> | OtherKysely | undefined
  /** The definitions whose handlers this manager runs. `register` adds more. Default: none. */
  tasks?: readonly TaskDefinition[]
  /**
   * The task table's name, which is also the prefix of the side tables. PostgreSQL accepts `schema.name`. Default
   * `tasks`.
   */
  table?: string
  /** How many handlers run at once. Default 100. */
  poolSize?: number
  /** How many transactions may be open at once on connections that the manager opened. Default 10. */
  transactionPoolSize?: number
  /**
   * The most connections that the manager opens to a server, for all purposes together. A worker needs at least 3.
   * Default: as many as its pools need and the server gives.
   */
  maxConnections?: number
  /**
   * The password for the `database` URL, in place of the URL's own. A function is called for each new connection, so it
   * can return a short-lived token. Default: the URL's.
   */
  password?: string | (() => string | Promise<string>)
  /** Succeeded tasks are deleted after this long. Default 7d. */
  storageTimeout?: Duration
  /** A task that is claimable for longer is abnormal. Default 5m. */
  initializedTimeout?: Duration
  /** A task that runs for longer is abnormal. Default 30m. */
  runningTimeout?: Duration
  /** How long `stop({wait: true})` waits for running tasks. Default: no timeout. */
  waitTimeout?: Duration
  /** How often an idle worker looks for tasks. Default 1s. */
  scanInterval?: Duration
  /** How often a worker looks for tasks just after it had work. Default 100ms, or `scanInterval` if that is shorter. */
  instantScanInterval?: Duration
  /** A worker that sends no heartbeat for this long counts as dead, and its tasks are rescued. Default 15s. */
  leaseTimeout?: Duration
  /** A task fails after its worker has died this many times in a row while running it. Default 3. */
  crashLimit?: number
  /** Converts the `context` of an enqueue to text and back. Default: JSON. */
  contextMarshaler?: ContextMarshaler
  /** Receives up to 1,000 abnormal tasks. Each check runs on one worker only. Default: a warning in the log. */
  checkCallback?: (tasks: TaskRecord[]) => unknown
  /** Returns the logger to use. Default: warnings and errors go to stderr as JSON lines. */
  loggerFactory?: LoggerFactory
  /** Aborting it stops the manager without waiting for running tasks. */
  signal?: AbortSignal
  /** Keeps tasks in memory, for an application's unit tests. Default false. */
  dryRun?: boolean
  /** Functions around every handler. The first is the outermost. Default: none. */
  middleware?: readonly Middleware[]
  /** More ORMs for `runWithTx` and `transaction`, beside those that are built in. Default: none. */
  orms?: readonly Orm[]
  /** Continues the enqueuer's trace in the handler. See `task-cli/opentelemetry`. Default: no tracing. */
  tracing?: Tracing
}

type OrderedDuration =
  'storageTimeout' | 'initializedTimeout' | 'runningTimeout' | 'scanInterval' | 'instantScanInterval'

/** The options, checked, with defaults filled in and durations in milliseconds. */
export interface Settings extends Readonly<Record<OrderedDuration | 'leaseTimeout', number>> {
  readonly table: string
  readonly poolSize: number
  readonly transactionPoolSize: number
  readonly maxConnections: number | undefined
  readonly waitTimeout: number | null
  readonly crashLimit: number
  readonly contextMarshaler: ContextMarshaler
  readonly checkCallback: ((tasks: TaskRecord[]) => unknown) | undefined
  readonly loggerFactory: LoggerFactory
  readonly dryRun: boolean
  readonly middleware: readonly Middleware[]
  readonly orms: readonly Orm[]
  readonly tracing: Tracing | undefined
}

export const MANAGER_OPTION_NAMES: ReadonlyArray<keyof TaskManagerOptions> = [
  'database',
  'tasks',
  'table',
  'poolSize',
  'transactionPoolSize',
  'maxConnections',
  'password',
  'storageTimeout',
  'initializedTimeout',
  'runningTimeout',
  'waitTimeout',
  'scanInterval',
  'instantScanInterval',
  'leaseTimeout',
  'crashLimit',
  'contextMarshaler',
  'checkCallback',
  'loggerFactory',
  'signal',
  'dryRun',
  'middleware',
  'orms',
  'tracing',
]

const NOT_LONGER_THAN: ReadonlyArray<readonly [shorter: OrderedDuration, longer: OrderedDuration]> = [
  ['instantScanInterval', 'scanInterval'],
  ['scanInterval', 'initializedTimeout'],
  ['scanInterval', 'runningTimeout'],
  ['initializedTimeout', 'storageTimeout'],
  ['runningTimeout', 'storageTimeout'],
]

export function resolveSettings<Tables>(options: TaskManagerOptions<Tables>): Settings {
  checkOptionNames(options, MANAGER_OPTION_NAMES, 'TaskManager')
  checkOptionTypes(options)
  const duration = (name: OrderedDuration | 'leaseTimeout' | 'waitTimeout', fallback: Duration): number =>
    parsePositiveDuration(options[name] ?? fallback, name)
  const scanInterval = duration('scanInterval', '1s')
  const settings: Settings = {
    table: options.table ?? 'tasks',
    poolSize: checkInteger(options.poolSize ?? 100, 'poolSize', 1),
    transactionPoolSize: checkInteger(options.transactionPoolSize ?? 10, 'transactionPoolSize', 1),
    maxConnections:
      options.maxConnections === undefined ? undefined : checkInteger(options.maxConnections, 'maxConnections', 1),
    storageTimeout: duration('storageTimeout', '7d'),
    initializedTimeout: duration('initializedTimeout', '5m'),
    runningTimeout: duration('runningTimeout', '30m'),
    waitTimeout: options.waitTimeout === undefined ? null : duration('waitTimeout', 0),
    scanInterval,
    instantScanInterval: duration('instantScanInterval', Math.min(100, scanInterval)),
    leaseTimeout: duration('leaseTimeout', '15s'),
    crashLimit: checkInteger(options.crashLimit ?? 3, 'crashLimit', 1),
    contextMarshaler: options.contextMarshaler ?? jsonMarshaler,
    checkCallback: options.checkCallback,
    loggerFactory: options.loggerFactory ?? (() => (options.dryRun ? dryRunLogger : defaultLogger)),
    dryRun: options.dryRun ?? false,
    middleware: options.middleware ?? [],
    orms: options.orms ?? [],
    tracing: options.tracing,
  }
  for (const [shorter, longer] of NOT_LONGER_THAN) {
    if (settings[shorter] <= settings[longer]) continue
    const named = (name: OrderedDuration): string => `${name} (${formatDuration(settings[name])})`
    throw new InvalidOptionError(`${named(shorter)} must not be longer than ${named(longer)}.`)
  }
  return settings
}

function checkOptionTypes<Tables>(options: TaskManagerOptions<Tables>): void {
  const {tasks = [], middleware = [], orms = []} = options
  checkType(options.table, 'table', 'string')
  checkType(options.dryRun, 'dryRun', 'boolean')
  checkType(options.checkCallback, 'checkCallback', 'function')
  checkType(options.loggerFactory, 'loggerFactory', 'function')
  checkMethods(options.contextMarshaler, 'contextMarshaler', ['marshal', 'unmarshal'])
  checkMethods(options.tracing, 'tracing', ['inject', 'continue'])
  checkSignal(options.signal)
  // The message must not show the value.
  if (!['undefined', 'string', 'function'].includes(typeof options.password)) {
    throw new InvalidOptionError('password must be a string or a function.')
  }
  if (!Array.isArray(tasks)) throw new InvalidOptionError('tasks must be an array of task definitions.')
  if (!Array.isArray(orms)) throw new InvalidOptionError('orms must be an array.')
  for (const orm of orms) checkMethods(orm ?? {}, 'Each of orms', ['recognize', 'transaction', 'query', 'execute'])
  if (!Array.isArray(middleware) || middleware.some((layer) => typeof layer !== 'function')) {
    throw new InvalidOptionError('middleware must be an array of functions.')
  }
}
