import {types} from 'node:util'
import {InvalidOptionError} from './errors.js'
import {TASK_STATUSES, type TaskStatus} from './status.js'
import {didYouMean, isStorable, quote} from './text.js'

export const MAX_KEY_LENGTH = 64
export const MAX_GROUP_KEY_LENGTH = 255
export const MAX_INTEGER = 2 ** 31 - 1
export const MAX_ID = 2n ** 63n - 1n

/** GTA keeps its own recurring tasks under this prefix. */
export const BUILTIN_PREFIX = 'builtin:'

/** A task's id, in any form that a call accepts. Ids are 64-bit integers, so calls return them as strings. */
export type TaskId = string | number | bigint

export function checkText(value: unknown, name: string, maxLength: number): string {
  if (typeof value !== 'string' || value === '') {
    throw new InvalidOptionError(`${name} must be text that is not empty, not ${quote(value)}.`)
  }
  if (value.length > maxLength && (value.length > 2 * maxLength || [...value].length > maxLength)) {
    throw new InvalidOptionError(`${name} ${quote(value)} is longer than ${maxLength} characters.`)
  }
  if (!isStorable(value)) throw new InvalidOptionError(`${name} ${quote(value)} holds a NUL or a lone surrogate.`)
  return value
}

export function checkKey(value: unknown): string {
  const key = checkText(value, 'The task key', MAX_KEY_LENGTH)
  if (key.trim() !== key) throw new InvalidOptionError(`The task key ${quote(key)} starts or ends with white space.`)
  if (key.startsWith(BUILTIN_PREFIX)) {
    throw new InvalidOptionError(`The task key ${quote(key)} starts with the reserved prefix "${BUILTIN_PREFIX}".`)
  }
  return key
}

export function checkId(value: TaskId): string {
  const digits = typeof value === 'number' && !Number.isSafeInteger(value) ? '' : String(value)
  if (!/^\d{1,19}$/.test(digits) || BigInt(digits) > MAX_ID) {
    throw new InvalidOptionError(`${quote(value)} is not a task id. An id is a whole number, such as 42.`)
  }
  return BigInt(digits).toString()
}

/** Reads a status in any letter case. */
export function parseStatus(value: unknown): TaskStatus {
  const spelling = typeof value === 'string' ? value.trim().toLowerCase().replace('canceled', 'cancelled') : value
  const status = TASK_STATUSES.find((known) => known === spelling)
  if (!status) throw new InvalidOptionError(`${quote(value)} is not a status. Use one of ${TASK_STATUSES.join(', ')}.`)
  return status
}

export function checkInteger(value: unknown, name: string, min: number, max = MAX_INTEGER): number {
  if (typeof value !== 'number' || !Number.isInteger(value) || value < min || value > max) {
    throw new InvalidOptionError(`${name} must be a whole number from ${min} to ${max}, not ${quote(value)}.`)
  }
  return value
}

export function checkDate(value: unknown, name: string): Date {
  const year = types.isDate(value) ? value.getUTCFullYear() : Number.NaN
  if (!(year >= 1970 && year < 9999)) {
    throw new InvalidOptionError(`${name} must be a valid Date between the years 1970 and 9998, not ${quote(value)}.`)
  }
  return value as Date
}

export function checkTimeZone(value: unknown): string {
  try {
    return new Intl.DateTimeFormat('en', {timeZone: checkText(value, 'timeZone', 64)}).resolvedOptions().timeZone
  } catch {
    throw new InvalidOptionError(`${quote(value)} is not a time zone. Use a name such as Europe/Paris or UTC.`)
  }
}

/** Checks an optional value by its `typeof`. */
export function checkType(value: unknown, name: string, type: 'boolean' | 'function' | 'string'): void {
  if (value !== undefined && typeof value !== type) {
    throw new InvalidOptionError(`${name} must be a ${type}, not ${quote(value)}.`)
  }
}

export function checkSignal(signal: unknown): void {
  if (signal !== undefined && !(signal instanceof AbortSignal))
    throw new InvalidOptionError('signal must be an AbortSignal.')
}

/** Checks that an optional object has the methods that will be called on it. */
export function checkMethods(value: unknown, name: string, methods: readonly string[]): void {
  if (value === undefined) return
  if (!methods.every((method) => typeof (value as Record<string, unknown> | null)?.[method] === 'function')) {
    throw new InvalidOptionError(`${name} must be an object with the methods ${methods.join(' and ')}.`)
  }
}

/** Rejects unknown options. Otherwise a misspelled option would be silently ignored. */
export function checkOptionNames(options: unknown, known: readonly string[], owner: string): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new InvalidOptionError(`The options of ${owner} must be an object, not ${quote(options)}.`)
  }
  for (const name in options) {
    if (known.includes(name)) continue
    const hint = didYouMean(name, known) ?? `It takes ${known.join(', ')}.`
    throw new InvalidOptionError(`${owner} has no option ${quote(name)}. ${hint}`)
  }
}
