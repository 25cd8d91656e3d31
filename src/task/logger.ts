import {isError, isPromise} from './host.js'

/** The structured data of one log line. */
export type LogFields = Record<string, unknown>

/** The part of pino's interface that task-cli uses. A pino logger works without an adapter. */
export interface Logger {
  /** Writes a line at level `debug`. SQL statements are logged at this level. */
  debug(fields: LogFields, message: string): void
  /** Writes a line at level `info`. */
  info(fields: LogFields, message: string): void
  /** Writes a line at level `warn`. */
  warn(fields: LogFields, message: string): void
  /** Writes a line at level `error`. */
  error(fields: LogFields, message: string): void
  /**
   * If this returns false for a level, task-cli skips building that level's lines for each task and statement. Default:
   * every level is enabled.
   */
  isLevelEnabled?(level: string): boolean
}

/** The logger of a handler. Every line carries the task's id, key and attempt. */
export interface TaskLogger {
  /** Writes a line at level `debug`. */
  debug: LogMethod
  /** Writes a line at level `info`. */
  info: LogMethod
  /** Writes a line at level `warn`. */
  warn: LogMethod
  /** Writes a line at level `error`. */
  error: LogMethod
}

export interface LogMethod {
  (message: string): void
  (fields: LogFields, message?: string): void
}

/** Returns the logger for a task's context. It is called with `undefined` for the manager's own logger. */
export type LoggerFactory = (context: unknown) => Logger

type LogLevel = keyof TaskLogger

export interface GuardedLogger extends TaskLogger {
  wants(level: LogLevel): boolean
}

function writeJsonLine(level: LogLevel): Logger[LogLevel] {
  return (fields, msg) => console.error(JSON.stringify({level, time: new Date(), msg, ...fields}))
}

/** Writes warnings and errors to stderr as JSON lines. */
export const defaultLogger: Logger = {
  debug() {},
  info() {},
  warn: writeJsonLine('warn'),
  error: writeJsonLine('error'),
  isLevelEnabled: (level) => level === 'warn' || level === 'error',
}

/** Like the default logger, but without stacks. In a test, a failure is most often the one that the test asked for. */
export const dryRunLogger: Logger = {
  ...defaultLogger,
  warn: ({stack: _, ...fields}, message) => defaultLogger.warn(fields, message),
  error: ({stack: _, ...fields}, message) => defaultLogger.error(fields, message),
}

/** Returns a logger that adds `bound` to every line and never throws: a broken logger must not change an outcome. */
export function guardLogger(open: () => Logger, bound: LogFields = {}): GuardedLogger {
  let logger: Logger | undefined
  const use = <T>(action: (opened: Logger) => T): T | undefined => {
    try {
      logger ??= open()
      const returned = action(logger)
      if (isPromise(returned)) returned.catch(() => {})
      return returned
    } catch {
      return undefined
    }
  }
  const method = (level: LogLevel): LogMethod => {
    return (first: string | LogFields, message: string = '') => {
      if (typeof first === 'string') use((opened) => opened[level]({...bound}, first))
      else use((opened) => opened[level]({...bound, ...(isError(first) ? {err: first} : first)}, message))
    }
  }
  return {
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
    wants: (level) => use((opened) => opened.isLevelEnabled?.(level) ?? true) ?? false,
  }
}
