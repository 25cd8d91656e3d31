export type {DatabaseKind} from './database/connection.js'
export type {ForeignTransaction, TransactionAdapter} from './database/foreign-transaction.js'
export {
  /** The options of `webhook`. */
  type WebhookOptions,
  webhook,
} from './integrations/webhook.js'
export {TaskManager} from './manager.js'
export {type BackoffOptions, exponentialBackoff} from './task/backoff.js'
export type {TaskId} from './task/checks.js'
export type {TaskCliConfig} from './task/config.js'
export type {ContextMarshaler, Tracing} from './task/context.js'
export {
  defineTask,
  type Middleware,
  type RunningTask,
  type TaskDefinition,
  type TaskReference,
  type UntypedTables,
} from './task/definition.js'
export type {Duration} from './task/duration.js'
export {
  ConnectionError,
  DatabaseError,
  IncompatibleSchemaError,
  InvalidArgumentError,
  InvalidOptionError,
  InvalidStateError,
  NonRetryableError,
  NotMigratedError,
  RetryAfterError,
  StaleAttemptError,
  TaskCliError,
  TaskFailedError,
  TaskNotFoundError,
  TimeoutError,
} from './task/errors.js'
export type {AttemptEvent, OutcomeEvent, TaskEvents} from './task/events.js'
export type {Failure} from './task/failure.js'
export type {TaskFilter} from './task/filter.js'
export {JsonText} from './task/json.js'
export type {Limits, RateLimit} from './task/limits.js'
export type {LogFields, Logger, LoggerFactory, TaskLogger} from './task/logger.js'
export type {
  CancelOptions,
  LimitOverrides,
  MigrateOptions,
  PageOptions,
  PurgeOptions,
  RerunOptions,
  RestoreOptions,
  ScheduleOptions,
  WaitOptions,
} from './task/operation-options.js'
export type {Orm, TransactionOf} from './task/orm.js'
export type {AbnormalReason, HistoryEntry, StoredTask, TaskDetail, TaskRecord, Waiting} from './task/record.js'
export type {
  ChangeReport,
  ErrorGroup,
  Finding,
  Health,
  KeyBacklog,
  KeyLimits,
  KeyStatus,
  MigrationReport,
  PurgeReport,
  QueueStatus,
  RestoreReport,
  Schedule,
  SchemaState,
  TaskChange,
  TaskPage,
  WorkerRecord,
  WorkReport,
} from './task/reports.js'
export type {RunOptions} from './task/run-options.js'
export type {TaskManagerOptions} from './task/settings.js'
export type {TaskStatus} from './task/status.js'
