import type {StandardSchemaV1} from '@standard-schema/spec'
import type {Transaction} from 'kysely'
import {checkInteger, checkKey, checkMethods, checkOptionNames, checkType} from './checks.js'
import type {ContextMarshaler} from './context.js'
import {type CronRule, checkCron} from './cron.js'
import {type Duration, parseDuration, parsePositiveDuration} from './duration.js'
import {InvalidOptionError} from './errors.js'
import {encodeJson, type JsonText} from './json.js'
import {checkConcurrency, checkRateLimit, type Limits, type RateLimit} from './limits.js'
import type {TaskLogger} from './logger.js'
import type {StandInParameter, TransactionOf} from './orm.js'
import type {RunOptions} from './run-options.js'
import {quote} from './text.js'

/**
 * A task key with its handler and options. `Input` is the type that `run` takes, `Argument` is the type that the
 * handler receives after the schema has parsed the input, and `Result` is the type that the handler returns.
 */
export interface TaskDefinition<Input = unknown, Argument = Input, Result = unknown> {
  /** The name of this kind of task, up to 64 characters. Routing to workers, pauses and limits all work by key. */
  readonly key: string
  /** Does the work. The return value is stored as the task's result. If it throws, the attempt fails. */
  handler(argument: Argument, task: RunningTask): Result | Promise<Result>
  /** Any Standard Schema. The argument is checked at enqueue and again before the handler. Default: no check. */
  readonly argument?: StandardSchemaV1<Input, Argument>
  /** How many retries may follow the first attempt. Default 0. */
  readonly retryTimes?: number
  /** The wait before a retry, or a function of the retry's number (from 1). Default 1s. */
  readonly retryInterval?: Duration | ((retry: number) => Duration)
  /** Deletes the task as soon as it succeeds, so no result is stored. Default false. */
  readonly cleanSucceeded?: boolean
  /**
   * Does not start a task that has waited for longer than `initializedTimeout`. A rerun resets the waiting time.
   * Default false.
   */
  readonly initTimeoutSensitive?: boolean
  /** The context marshaler for this key. Default: the manager's. */
  readonly contextMarshaler?: ContextMarshaler
  /** An attempt that runs for longer than this fails, and its signal is aborted. Default: no timeout. */
  readonly timeout?: Duration
  /** How many tasks of this key may run at once, across all workers. Default: no limit. */
  readonly concurrency?: number
  /** How many attempts of this key may start in an interval, across all workers. Default: no limit. */
  readonly rateLimit?: RateLimit
  /** Enqueues the task on a cron schedule. Default: no schedule. */
  readonly cron?:
    | string
    | {
        /** Five fields, six with seconds in front, or a name such as `@daily`. */
        expression: string
        /** The time zone of the expression, such as `Europe/Paris`. Default UTC. */
        timeZone?: string
        /** The argument of every task that the schedule enqueues. Default: none. */
        argument?: NoInfer<Input>
      }
}

/** The default table types of `tx`, which allow any table and any column. */
export type UntypedTables = Record<string, Record<string, unknown>>

/** Names the task to enqueue: a definition, which also gives the argument its type, or only a key. */
export type TaskReference<Input = unknown> = TaskDefinition<Input, unknown, unknown> | string

/** The argument and options of `run`. The argument may be left out if its type allows `undefined`. */
export type RunParameters<Input> = undefined extends Input
  ? [argument?: Input | JsonText, options?: RunOptions<Input>]
  : [argument: Input | JsonText, options?: RunOptions<Input>]

/** The second parameter of a handler: one attempt at one task. */
export interface RunningTask {
  /** The task's id. It is the same in every attempt, so it is a good idempotency key. */
  readonly id: string
  /** The task's key. */
  readonly key: string
  /** The number of this attempt, from 1. Every start counts: retries, rescues, snoozes and reruns. */
  readonly attempt: number
  /** The value that the context marshaler restored, or undefined if no context was stored. */
  readonly context: unknown
  /** The argument exactly as stored, for handlers that pass it on. */
  readonly argumentText: string | null
  /**
   * Aborted when the attempt times out, the task is cancelled, the manager stops and no longer waits for the handler,
   * or another attempt has taken over.
   */
  readonly signal: AbortSignal
  /** A logger that adds the task's id, key and attempt to every line. */
  readonly logger: TaskLogger
  /**
   * Enqueues a task that inherits this task's context, and returns its id. Inside `transaction`, the new task is
   * committed with that transaction.
   *
   * @example
   * ```ts
   * defineTask({
   *   key: 'sign-up',
   *   async handler(email: string, task) {
   *     await task.run('send-email', {to: email}, {delay: '1h'})
   *   },
   * })
   * ```
   */
  run<Input = unknown>(task: TaskReference<Input>, ...parameters: RunParameters<NoInfer<Input>>): Promise<string>
  /**
   * Like `transaction(callback)`, but the transaction is opened through `db`, the client of the application's ORM. `tx`
   * is that ORM's own transaction. A write that does not use `tx` commits on its own.
   */
  transaction<Client = UntypedTables, Result = unknown>(
    db: Client,
    callback: (tx: TransactionOf<Client>) => Result | PromiseLike<Result>,
  ): Promise<Result>
  /** Not for calling. It gives a test's stand-in for this method its types. */
  transaction<_Client = UntypedTables, Result = unknown>(standIn: StandInParameter, unused: never): Promise<Result>
  /**
   * Commits the callback's writes, the tasks that it enqueues and this task's success in one transaction, so the writes
   * happen exactly once. The callback's return value is the task's result. If the attempt is no longer current, nothing
   * is committed and the call rejects with `StaleAttemptError`.
   *
   * @example
   * ```ts
   * defineTask({
   *   key: 'record-payment',
   *   async handler(orderId: string, task) {
   *     await task.transaction(async (tx) => {
   *       await tx.insertInto('payments').values({order_id: orderId}).execute()
   *     })
   *   },
   * })
   * ```
   */
  transaction<Tables = UntypedTables, Result = unknown>(
    callback: (tx: Transaction<Tables>) => Result | Promise<Result>,
  ): Promise<Result>
  /**
   * Ends this attempt by throwing, and runs the task again after `duration`. It does not use a retry.
   *
   * @example
   * ```ts
   * defineTask({
   *   key: 'fetch-export',
   *   async handler(url: string, task) {
   *     const response = await fetch(url, {signal: task.signal})
   *     if (response.status === 202) task.snooze('1m')
   *     return response.json()
   *   },
   * })
   * ```
   */
  snooze(duration: Duration): never
}

/** A function around every handler. It must call `next` and return the result of `next`. */
export type Middleware = (task: RunningTask, next: () => Promise<unknown>) => unknown

/** A definition with its options checked and their defaults filled in. */
export interface RegisteredTask {
  readonly key: string
  readonly definition: TaskDefinition
  readonly retryTimes: number
  readonly retryInterval: (retry: number) => number
  readonly timeout: number | null
  readonly limits: Limits
  readonly cron: (CronRule & {argument: string | null}) | null
}

const NAMES: ReadonlyArray<keyof TaskDefinition> = [
  'key',
  'handler',
  'argument',
  'retryTimes',
  'retryInterval',
  'cleanSucceeded',
  'initTimeoutSensitive',
  'contextMarshaler',
  'timeout',
  'concurrency',
  'rateLimit',
  'cron',
]

/**
 * Checks a definition and returns it with its types inferred. The argument's type comes from the `argument` schema, or
 * from the handler's parameter if there is no schema.
 *
 * @example
 * ```ts
 * const sendEmail = defineTask({
 *   key: 'send-email',
 *   retryTimes: 3,
 *   handler: async ({to}: {to: string}) => `sent to ${to}`,
 * })
 * await manager.run(sendEmail, {to: 'a@example.com'})
 * ```
 */
export function defineTask<Argument = unknown, Result = unknown, Input = Argument>(
  definition: TaskDefinition<Input, Argument, Result>,
): TaskDefinition<Input, Argument, Result>
/** In the `tasks/` folder the key may be left out. The file's name is then the key. */
export function defineTask<Argument = unknown, Result = unknown, Input = Argument>(
  definition: Omit<TaskDefinition<Input, Argument, Result>, 'key'>,
): Omit<TaskDefinition<Input, Argument, Result>, 'key'>
export function defineTask(definition: Omit<TaskDefinition, 'key'>): Omit<TaskDefinition, 'key'> {
  checkOptionNames(definition, NAMES, 'A task definition')
  checkDefinition({key: '(unnamed)', ...definition})
  return definition
}

export function checkDefinition(definition: TaskDefinition): RegisteredTask {
  checkOptionNames(definition, NAMES, 'A task definition')
  const key = checkKey(definition.key)
  try {
    return {key, definition, ...checkSettings(definition)}
  } catch (error) {
    throw new InvalidOptionError(`Task ${quote(key)}: ${(error as Error).message}`)
  }
}

function checkSettings(definition: TaskDefinition): Omit<RegisteredTask, 'key' | 'definition'> {
  const {argument, retryTimes = 0, retryInterval = '1s', timeout, cron} = definition
  if (typeof definition.handler !== 'function') throw new InvalidOptionError('handler must be a function.')
  if (argument !== undefined && typeof argument?.['~standard']?.validate !== 'function') {
    throw new InvalidOptionError('argument must be a Standard Schema, such as one from Zod, Valibot or ArkType.')
  }
  checkType(definition.cleanSucceeded, 'cleanSucceeded', 'boolean')
  checkType(definition.initTimeoutSensitive, 'initTimeoutSensitive', 'boolean')
  checkMethods(definition.contextMarshaler, 'contextMarshaler', ['marshal', 'unmarshal'])
  if (typeof retryInterval !== 'function') parseDuration(retryInterval, 'retryInterval')
  return {
    retryTimes: checkInteger(retryTimes, 'retryTimes', 0),
    retryInterval: (retry) =>
      parseDuration(typeof retryInterval === 'function' ? retryInterval(retry) : retryInterval, 'retryInterval'),
    timeout: timeout === undefined ? null : parsePositiveDuration(timeout, 'timeout'),
    limits: {concurrency: checkConcurrency(definition.concurrency), rateLimit: checkRateLimit(definition.rateLimit)},
    cron: cron === undefined ? null : checkCronOption(typeof cron === 'string' ? {expression: cron} : cron),
  }
}

function checkCronOption(cron: {expression: string; timeZone?: string; argument?: unknown}): RegisteredTask['cron'] {
  checkOptionNames(cron, ['expression', 'timeZone', 'argument'], 'cron')
  return {...checkCron(cron.expression, cron.timeZone), argument: encodeJson(cron.argument, 'cron.argument')}
}
