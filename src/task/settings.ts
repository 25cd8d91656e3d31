import type {Kysely} from 'kysely'
import {checkInteger, checkMethods, checkOptionNames, checkSignal, checkType} from './checks.js'
import {type ContextMarshaler, jsonMarshaler, type Tracing} from './context.js'
import type {TaskDefinition} from './definition.js'
import {type Duration, formatDuration, parsePositiveDuration} from './duration.js'
import {InvalidOptionError} from './errors.js'
import {defaultLogger, type LoggerFactory} from './logger.js'
import type {TaskRecord} from './record.js'
import type {Middleware, UntypedTables} from './running-task.js'

/** An instance from another copy of Kysely, whose classes TypeScript takes for unrelated ones. */
interface OtherKysely {
  readonly isTransaction: boolean
  withoutPlugins(): unknown
}

export interface TaskManagerOptions<Tables = UntypedTables> {
  /** A URL, the path of a SQLite file, or the application's Kysely instance. Only a dry run can do without. */
  database?: string | Kysely<Tables> | OtherKysely | undefined
  tasks?: readonly TaskDefinition[]
  /** Default `tasks`; `schema.name` on PostgreSQL. Side tables carry it as a prefix. */
  table?: string
  /** How many handlers run at once. Default 100. */
  poolSize?: number
  /** How many transactions may be open at once on connections that the manager opened. Default 10. */
  transactionPoolSize?: number
  /** Succeeded tasks are deleted after this long. Default 7d. */
  storageTimeout?: Duration
  /** A task that is claimable for longer is abnormal. Default 5m. */
  initializedTimeout?: Duration
  /** A task that runs for longer is abnormal. Default 30m. */
  runningTimeout?: Duration
  /** How long `stop({wait: true})` waits for running tasks. Default: without end. */
  waitTimeout?: Duration
  /** How often an idle worker looks for tasks. Default 1s. */
  scanInterval?: Duration
  /** How often it looks just after it had work. Default 100ms. */
  instantScanInterval?: Duration
  /** A worker that is silent for this long counts as dead. Default 15s. */
  leaseTimeout?: Duration
  /** This many crashes in a row fail the task that causes them. Default 3. */
  crashLimit?: number
  /** Default: JSON. */
  contextMarshaler?: ContextMarshaler
  /** Receives the abnormal tasks, on one worker per check. Default: a warning in the log. */
  checkCallback?: (tasks: TaskRecord[]) => unknown
  /** Default: warnings and errors as JSON lines on stderr. */
  loggerFactory?: LoggerFactory
  /** Aborting it stops the manager without waiting. */
  signal?: AbortSignal
  /** Keep tasks in memory, for an application's unit tests. */
  dryRun?: boolean
  middleware?: readonly Middleware[]
  tracing?: Tracing
}

type Pace = 'storageTimeout' | 'initializedTimeout' | 'runningTimeout' | 'scanInterval' | 'instantScanInterval'

/** The options, checked, with defaults filled in and durations in milliseconds. */
export interface Settings extends Readonly<Record<Pace | 'leaseTimeout', number>> {
  readonly table: string
  readonly poolSize: number
  readonly transactionPoolSize: number
  readonly waitTimeout: number | null
  readonly crashLimit: number
  readonly contextMarshaler: ContextMarshaler
  readonly checkCallback: ((tasks: TaskRecord[]) => unknown) | undefined
  readonly loggerFactory: LoggerFactory
  readonly dryRun: boolean
  readonly middleware: readonly Middleware[]
  readonly tracing: Tracing | undefined
}

export const MANAGER_OPTION_NAMES: ReadonlyArray<keyof TaskManagerOptions> = [
  'database',
  'tasks',
  'table',
  'poolSize',
  'transactionPoolSize',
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
  'tracing',
]

const NOT_LONGER_THAN: ReadonlyArray<readonly [shorter: Pace, longer: Pace]> = [
  ['instantScanInterval', 'scanInterval'],
  ['scanInterval', 'initializedTimeout'],
  ['scanInterval', 'runningTimeout'],
  ['initializedTimeout', 'storageTimeout'],
  ['runningTimeout', 'storageTimeout'],
]

export function resolveSettings<Tables>(options: TaskManagerOptions<Tables>): Settings {
  checkOptionNames(options, MANAGER_OPTION_NAMES, 'TaskManager')
  checkShapes(options)
  const duration = (name: Pace | 'leaseTimeout' | 'waitTimeout', fallback: Duration): number =>
    parsePositiveDuration(options[name] ?? fallback, name)
  const scanInterval = duration('scanInterval', '1s')
  const settings: Settings = {
    table: options.table ?? 'tasks',
    poolSize: checkInteger(options.poolSize ?? 100, 'poolSize', 1),
    transactionPoolSize: checkInteger(options.transactionPoolSize ?? 10, 'transactionPoolSize', 1),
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
    loggerFactory: options.loggerFactory ?? (() => defaultLogger),
    dryRun: options.dryRun ?? false,
    middleware: options.middleware ?? [],
    tracing: options.tracing,
  }
  for (const [shorter, longer] of NOT_LONGER_THAN) {
    if (settings[shorter] <= settings[longer]) continue
    const named = (name: Pace): string => `${name} (${formatDuration(settings[name])})`
    throw new InvalidOptionError(`${named(shorter)} must not be longer than ${named(longer)}.`)
  }
  return settings
}

function checkShapes<Tables>(options: TaskManagerOptions<Tables>): void {
  const {tasks = [], middleware = []} = options
  checkType(options.table, 'table', 'string')
  checkType(options.dryRun, 'dryRun', 'boolean')
  checkType(options.checkCallback, 'checkCallback', 'function')
  checkType(options.loggerFactory, 'loggerFactory', 'function')
  checkMethods(options.contextMarshaler, 'contextMarshaler', ['marshal', 'unmarshal'])
  checkMethods(options.tracing, 'tracing', ['inject', 'continue'])
  checkSignal(options.signal)
  if (!Array.isArray(tasks)) throw new InvalidOptionError('tasks must be an array of task definitions.')
  if (!Array.isArray(middleware) || middleware.some((layer) => typeof layer !== 'function')) {
    throw new InvalidOptionError('middleware must be an array of functions.')
  }
}
