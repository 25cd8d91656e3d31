import type {StandardSchemaV1} from '@standard-schema/spec'
import type {TaskDefinition} from './definition.js'
import {InvalidArgumentError} from './errors.js'
import {isPromise} from './host.js'
import {decodeJson} from './json.js'
import {quote} from './text.js'

/**
 * Returns the value that a handler receives for a stored argument. Enqueueing calls this too, so that the schema checks
 * the value as it will be after a round trip through JSON. Returns a promise only if the schema is async.
 */
export function parseArgument(definition: TaskDefinition, text: string | null): unknown {
  let value: unknown
  try {
    value = decodeJson(text)
  } catch (error) {
    throw new InvalidArgumentError(`The argument of ${quote(definition.key)} is not JSON: ${(error as Error).message}`)
  }
  if (!definition.argument) return value
  const result = definition.argument['~standard'].validate(value)
  return isPromise(result)
    ? result.then((resolved) => valueOrThrow(definition, resolved))
    : valueOrThrow(definition, result)
}

function valueOrThrow({key}: TaskDefinition, result: StandardSchemaV1.Result<unknown>): unknown {
  if (!result.issues) return result.value
  const issues = result.issues.slice(0, 5).map(({path = [], message}) => {
    const location = path.map((segment) => String(typeof segment === 'object' ? segment.key : segment)).join('.')
    return location ? `${location}: ${message}` : message
  })
  throw new InvalidArgumentError(`The argument of ${quote(key)} does not fit its schema: ${issues.join('; ')}`)
}
