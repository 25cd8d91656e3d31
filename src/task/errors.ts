import type {TaskRecord} from './record.js'

/** The base of every error that task-cli raises. `code` is stable; messages may be reworded. */
export abstract class TaskCliError extends Error {
  /** Identifies the kind of error. It stays the same in every release. */
  abstract readonly code: string

  constructor(message: string, options?: ErrorOptions) {
    super(message, options)
    this.name = new.target.name
  }
}

/** An option, key, id, duration or filter is invalid. Nothing was written. */
export class InvalidOptionError extends TaskCliError {
  /** Always `INVALID_OPTION`. */
  readonly code = 'INVALID_OPTION'
}

/** An argument or context cannot be stored without loss, or does not match its schema. Nothing was written. */
export class InvalidArgumentError extends TaskCliError {
  /** Always `INVALID_ARGUMENT`. */
  readonly code = 'INVALID_ARGUMENT'
}

/** A call was made at a moment when it cannot work, such as on a transaction that has ended. */
export class InvalidStateError extends TaskCliError {
  /** Always `INVALID_STATE`. */
  readonly code = 'INVALID_STATE'
}

/** The database cannot be reached or opened, refused the login, or stayed locked for too long. */
export class ConnectionError extends TaskCliError {
  /** Always `CONNECTION_FAILED`. */
  readonly code = 'CONNECTION_FAILED'
}

/** The database refused one of task-cli's own statements. `cause` is the driver's error. */
export class DatabaseError extends TaskCliError {
  /** Always `DATABASE_ERROR`. */
  readonly code = 'DATABASE_ERROR'
}

/** The database schema is missing or older than this release needs. Run `migrate`. */
export class NotMigratedError extends TaskCliError {
  /** Always `NOT_MIGRATED`. */
  readonly code = 'NOT_MIGRATED'
}

/** The database schema comes from a newer release, or the table belongs to another program. */
export class IncompatibleSchemaError extends TaskCliError {
  /** Always `INCOMPATIBLE_SCHEMA`. */
  readonly code = 'INCOMPATIBLE_SCHEMA'
}

/** No task has the id that was given to `waitFor`. */
export class TaskNotFoundError extends TaskCliError {
  /** Always `TASK_NOT_FOUND`. */
  readonly code = 'TASK_NOT_FOUND'
}

/** The task that `waitFor` awaited ended as `failed` or `cancelled`. */
export class TaskFailedError extends TaskCliError {
  /** Always `TASK_FAILED`. */
  readonly code = 'TASK_FAILED'

  constructor(
    message: string,
    /** The task, with its final status and its last error. */
    readonly task: TaskRecord,
  ) {
    super(message)
  }
}

/** An attempt, `waitFor` or `idle` took longer than its `timeout`. */
export class TimeoutError extends TaskCliError {
  /** Always `TIMEOUT`. */
  readonly code = 'TIMEOUT'
}

/**
 * The attempt is no longer the task's current attempt, so it cannot write an outcome. The task was rescued, cancelled,
 * rerun, or released by a stop.
 */
export class StaleAttemptError extends TaskCliError {
  /** Always `STALE_ATTEMPT`. */
  readonly code = 'STALE_ATTEMPT'
}

/** Throw this from a handler to fail the task at once, even if retries remain. */
export class NonRetryableError extends TaskCliError {
  /** Always `NON_RETRYABLE`. */
  readonly code = 'NON_RETRYABLE'
}

/** Throw this from a handler to choose the wait before the next retry. It uses a retry like any failure. */
export class RetryAfterError extends TaskCliError {
  /** Always `RETRY_AFTER`. */
  readonly code = 'RETRY_AFTER'
  /** @internal If true, the worker waits for the task's own backoff when that is longer than `retryAfter`. */
  declare readonly isMinimum?: boolean

  constructor(
    message: string,
    /** The wait before the next retry: milliseconds, or text such as `'90s'`. */
    readonly retryAfter: number | string,
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}

/**
 * Makes `instanceof` work across copies of this package. A task file may import a different copy than the worker does,
 * and still catch the worker's errors. So `instanceof` checks a registered symbol, which all copies share. A user's
 * subclass keeps the normal `instanceof`.
 */
function supportInstanceofAcrossCopies(classes: Record<string, {prototype: TaskCliError}>): void {
  for (const [name, type] of Object.entries(classes)) {
    const mark = Symbol.for(`task-cli.${name}`)
    Object.defineProperty(type.prototype, mark, {value: true})
    Object.defineProperty(type, Symbol.hasInstance, {
      value(this: unknown, value: unknown): boolean {
        return this === type ? mark in Object(value) : Function.prototype[Symbol.hasInstance].call(this, value)
      },
    })
  }
}

supportInstanceofAcrossCopies({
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
})

/** Checks the `code` of an error from task-cli, Node or a driver. Any value can be thrown, so the read can fail. */
export function hasCode(error: unknown, code: string): boolean {
  try {
    return (error as {code?: unknown} | null | undefined)?.code === code
  } catch {
    return false
  }
}
