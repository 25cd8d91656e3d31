import {checkInteger, checkText, MAX_GROUP_KEY_LENGTH, MAX_INTEGER} from '../../task/checks.js'
import {parseDuration, parsePositiveDuration} from '../../task/duration.js'
import {InvalidArgumentError} from '../../task/errors.js'
import {decodeJson, JsonText} from '../../task/json.js'
import {groupKeyFor, type RunOptions} from '../../task/run-options.js'
import {didYouMean, quote} from '../../task/text.js'
import type {Format} from '../input/formats.js'
import {parseMoment} from '../input/time.js'

export interface EnqueueFlags {
  argument?: string
  context?: string
  delay?: string
  at?: string
  priority?: number
  'unique-key'?: string
  'unique-key-field'?: string
  'order-key'?: string
  'order-key-field'?: string
  wait?: boolean
  timeout?: string
  'dry-run'?: boolean
  file?: string
  format?: Format
  encoding?: string
  delimiter?: string
  'header-line'?: number
  records?: string
  json?: boolean
}

export interface EnqueueRequest {
  argument: JsonText | undefined
  run: RunOptions
  timeout: number | undefined
}

/** Checks every flag before anything is read or opened. Errors name the flag, not the library's option. */
export function readRequest(flags: EnqueueFlags, hasOwnMarshaler: boolean): EnqueueRequest {
  const context = ifGiven(flags.context, (text) => jsonFlag(text, '--context'))
  return {
    argument: ifGiven(flags.argument, (text) => jsonFlag(text, '--argument')),
    timeout: ifGiven(flags.timeout, (text) => parsePositiveDuration(text, '--timeout')),
    run: {
      // Only the built-in marshaler stores JSON text unchanged. A custom one needs the decoded value.
      context: context && hasOwnMarshaler ? decodeJson(context.text) : context,
      delay: ifGiven(flags.delay, (text) => parseDuration(text, '--delay')),
      runAt: ifGiven(flags.at, (text) => parseMoment(text, '--at', 'future')),
      priority: ifGiven(flags.priority, (value) => checkInteger(value, '--priority', -MAX_INTEGER)),
      uniqueKey: groupKey(flags, 'unique-key'),
      orderKey: groupKey(flags, 'order-key'),
    },
  }
}

function ifGiven<Value, Result>(value: Value | undefined, read: (value: Value) => Result): Result | undefined {
  return value === undefined ? undefined : read(value)
}

function groupKey(flags: EnqueueFlags, name: 'unique-key' | 'order-key'): RunOptions['uniqueKey'] {
  return (
    ifGiven(flags[name], (text) => checkText(text, `--${name}`, MAX_GROUP_KEY_LENGTH)) ??
    ifGiven(flags[`${name}-field`], (field) => keyFromField(field, `--${name}-field`))
  )
}

function jsonFlag(text: string, flagName: string): JsonText {
  try {
    return new JsonText(text.replace(/^\ufeff/, ''))
  } catch (cause) {
    const message = (cause as Error).message.replace('The argument', flagName).replace(/ is not valid JSON$/, '')
    if (!((cause as Error).cause instanceof SyntaxError)) throw new InvalidArgumentError(message, {cause})
    const example = `${flagName} '{"to":"a@example.com"}'`
    const advice = /[“”]/.test(text) ? 'Use straight quotes' : 'Keep the shell from taking its quotes'
    throw new InvalidArgumentError(`${message}. ${advice}, as in ${example}.`, {cause})
  }
}

/** Takes a unique or order key from a field of each argument. `customer.id` reaches into nested objects. */
export function keyFromField(field: string, flagName: string): (argument: unknown) => string {
  const steps = field.split('.')
  return (argument) => {
    const value = member(argument, field) ?? steps.reduce(member, argument)
    if (value === undefined) {
      const hint = didYouMean(field, Object.keys(typeof argument === 'object' ? (argument ?? {}) : {}))
      throw new InvalidArgumentError(`${flagName}: the field ${quote(field)} has no value. ${hint ?? ''}`.trimEnd())
    }
    // Fractions are refused, because two different ones may round to the same number.
    const key = typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : value
    return checkText(key, `${flagName}: the field ${quote(field)}`, MAX_GROUP_KEY_LENGTH)
  }
}

export function checkKeyFields(run: RunOptions, argument: unknown): void {
  groupKeyFor(run, 'uniqueKey', argument)
  groupKeyFor(run, 'orderKey', argument)
}

function member(value: unknown, name: string): unknown {
  const has = typeof value === 'object' && value !== null && Object.hasOwn(value, name)
  return has ? (value as Record<string, unknown>)[name] : undefined
}
