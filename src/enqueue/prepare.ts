import type {MaybePromise} from '../database/connection.js'
import type {Runtime} from '../runtime/runtime.js'
import type {NewTask} from '../store/insertion.js'
import {parseArgument} from '../task/argument.js'
import {checkKey} from '../task/checks.js'
import {type ContextMarshaler, marshalContext} from '../task/context.js'
import type {TaskDefinition, TaskReference} from '../task/definition.js'
import {InvalidArgumentError, InvalidOptionError} from '../task/errors.js'
import {isPromise} from '../task/host.js'
import {decodeJson, encodeJson, JsonText} from '../task/json.js'
import {checkRunOptions, groupKeyFor, type RunOptions} from '../task/run-options.js'
import type {Attempt} from '../worker/attempt.js'

/** What a caller asked to have enqueued. */
export interface EnqueueRequest {
  task: TaskReference
  arguments: readonly unknown[]
  options: RunOptions | undefined
  /** The attempt whose context the tasks inherit. */
  parent?: Attempt
}

const NO_OPTIONS: RunOptions = {}

/** Checks and encodes everything before anything is written. It returns a promise only if an argument's schema does. */
export function prepareTasks(runtime: Runtime, request: EnqueueRequest): MaybePromise<NewTask[]> {
  const {task, options = NO_OPTIONS} = request
  if (!Array.isArray(request.arguments)) throw new InvalidOptionError('runMany takes an array of arguments.')
  const key = checkKey(typeof task === 'object' && task !== null ? task.key : task)
  const definition = typeof task === 'string' ? runtime.registry.get(key)?.definition : task
  const {due, priority} = checkRunOptions(options)
  const context = contextFor(runtime, definition, options, request.parent)
  const trace = runtime.settings.tracing?.inject()
  const extra = trace ? JSON.stringify({trace}) : null
  const derivesKeys = typeof options.uniqueKey === 'function' || typeof options.orderKey === 'function'
  const checks: Array<Promise<unknown>> = []
  const tasks = Array.from(request.arguments, (given, place): NewTask => {
    const located = (error: unknown): never => {
      if (request.arguments.length === 1 || !(error instanceof InvalidArgumentError)) throw error
      throw new InvalidArgumentError(`At index ${place}: ${error.message}`, {cause: error})
    }
    try {
      const argument = encodeJson(given, 'The argument')
      const check = definition?.argument && parseArgument(definition, argument)
      if (isPromise(check)) checks.push(observed(check.catch(located)))
      const value = derivesKeys && given instanceof JsonText ? decodeJson(argument) : given
      const uniqueKey = groupKeyFor(options, 'uniqueKey', value)
      const orderKey = groupKeyFor(options, 'orderKey', value)
      return {key, argument, context, extra, priority, due, uniqueKey, orderKey, workerId: null}
    } catch (error) {
      return located(error)
    }
  })
  return checks.length > 0 ? Promise.all(checks).then(() => tasks) : tasks
}

/** A later argument may be refused first, and this rejection would then have no handler. */
function observed<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}

function contextFor(
  {settings}: Runtime,
  definition: TaskDefinition | undefined,
  options: RunOptions,
  parent: Attempt | undefined,
): string | null {
  const marshalerOf = (of: TaskDefinition | undefined): ContextMarshaler =>
    of?.contextMarshaler ?? settings.contextMarshaler
  const marshaler = marshalerOf(definition)
  if (!parent || options.context !== undefined) return marshalContext(marshaler, options.context)
  return marshaler === marshalerOf(parent.task.definition)
    ? parent.row.context
    : marshalContext(marshaler, parent.context)
}
