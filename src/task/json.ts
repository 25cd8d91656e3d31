import {randomUUID} from 'node:crypto'
import {types} from 'node:util'
import {InvalidArgumentError} from './errors.js'
import {isStorable} from './text.js'

export const MAX_JSON_BYTES = 4 * 1024 * 1024
export const MAX_JSON_DEPTH = 100

// A registered symbol, because a task file may import a different copy of this package than the worker does.
const JSON_TEXT: unique symbol = Symbol.for('task-cli.JsonText')

/** An argument that is already JSON text. It is stored exactly as given, with every digit and space. */
export class JsonText {
  /** Throws `InvalidArgumentError` if the text is not JSON, is larger than 4 MiB or is nested over 100 levels deep. */
  constructor(
    /** The JSON text. */
    readonly text: string,
  ) {
    checkJsonText(text, 'The argument')
  }

  /** Marks an instance. It also stops the compiler from accepting a plain `{text}` as a `JsonText`. */
  get [JSON_TEXT](): true {
    return true
  }

  /** Makes `instanceof` accept an instance from any copy of this package. */
  static [Symbol.hasInstance](value: unknown): value is JsonText {
    return typeof value === 'object' && value !== null && JSON_TEXT in value
  }
}

const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`
const STRINGS_AND_NUMBERS = new RegExp(`${STRING}|-?\\d[\\d.eE+-]*`, 'g')
const STRINGS_AND_BRACKETS = new RegExp(`${STRING}|[[\\]{}]`, 'g')

/**
 * Returns a value as JSON, or throws if JSON would lose data: `JSON.stringify` alone turns a Map into `{}` and NaN into
 * `null`. Returns null for `undefined`, which is stored as SQL NULL.
 */
export function encodeJson(value: unknown, name: string): string | null {
  if (value === undefined) return null
  if (value instanceof JsonText) return value.text
  const traversal: Traversal = {name, path: [], hasSpecialNumbers: false}
  checkValue(value, traversal)
  const text = traversal.hasSpecialNumbers ? stringifySpecialNumbers(value) : JSON.stringify(value)
  checkSize(text, name)
  return text
}

/** Reads JSON. An integer too long for a `number` becomes a `bigint` instead of losing digits. */
export function decodeJson(text: string | null): unknown {
  if (text === null) return undefined
  const value: unknown = JSON.parse(text)
  if (!/\d{16}/.test(text)) return value
  const mark = randomUUID()
  const marked = text.replace(STRINGS_AND_NUMBERS, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  )
  if (marked.length === text.length) return value
  return JSON.parse(marked, (_, item: unknown) =>
    typeof item === 'string' && item.startsWith(mark) ? BigInt(item.slice(mark.length)) : item,
  )
}

function checkJsonText(text: string, name: string): void {
  if (typeof text !== 'string') throw new InvalidArgumentError(`${name} must be given as JSON text.`)
  checkSize(text, name)
  if (!isStorable(text)) throw new InvalidArgumentError(`${name} holds a NUL or a lone surrogate that is not escaped.`)
  try {
    JSON.parse(text)
  } catch (cause) {
    throw new InvalidArgumentError(`${name} is not valid JSON: ${(cause as Error).message}`, {cause})
  }
  if (text.length <= 2 * MAX_JSON_DEPTH) return
  let depth = 0
  for (const [token] of text.matchAll(STRINGS_AND_BRACKETS)) {
    if (token === ']' || token === '}') depth--
    else if (token.length === 1 && ++depth > MAX_JSON_DEPTH) throw tooDeep(name)
  }
}

export function checkSize(text: string, name: string): void {
  // UTF-8 takes at most three bytes for one UTF-16 unit, so short text needs no measuring.
  if (text.length * 3 > MAX_JSON_BYTES && Buffer.byteLength(text) > MAX_JSON_BYTES) {
    throw new InvalidArgumentError(`${name} is larger than 4 MiB. Store the data elsewhere and pass a reference.`)
  }
}

function tooDeep(name: string): InvalidArgumentError {
  return new InvalidArgumentError(`${name} is nested more than ${MAX_JSON_DEPTH} levels deep, or refers to itself.`)
}

interface Traversal {
  readonly name: string
  readonly path: Array<string | number>
  hasSpecialNumbers: boolean
}

function checkValue(given: unknown, traversal: Traversal): void {
  if (hasToJson(given) && types.isDate(given) && Number.isNaN(given.getTime()))
    throw unsupportedValue('an invalid Date', traversal)
  const value = hasToJson(given) ? given.toJSON() : given
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return
  if (typeof value === 'bigint' || isLongInteger(value) || Object.is(value, -0)) traversal.hasSpecialNumbers = true
  else if (typeof value === 'object') checkMembers(value, traversal)
  else if (!Number.isFinite(value)) {
    throw unsupportedValue(
      typeof value === 'number' || value === undefined ? String(value) : `a ${typeof value}`,
      traversal,
    )
  }
}

function checkMembers(value: object, traversal: Traversal): void {
  if (traversal.path.length >= MAX_JSON_DEPTH) throw tooDeep(traversal.name)
  const isArray = Array.isArray(value)
  if (!isArray && Object.getPrototypeOf(value) !== Object.prototype) {
    // Built-in containers keep their contents where JSON cannot see them.
    const kind = Object.prototype.toString.call(value).slice('[object '.length, -1)
    if (kind !== 'Object') throw unsupportedValue(`an object of type ${kind}`, traversal)
    if (value instanceof JsonText) throw unsupportedValue('a nested JsonText', traversal)
  }
  for (const key of isArray ? value.keys() : Object.keys(value)) {
    const member = (value as Record<string | number, unknown>)[key]
    if (member === undefined && !isArray) continue
    traversal.path.push(key)
    checkValue(member, traversal)
    traversal.path.pop()
  }
}

function hasToJson(value: unknown): value is {toJSON(): unknown} {
  return typeof value === 'object' && typeof (value as {toJSON?: unknown} | null)?.toJSON === 'function'
}

function isLongInteger(value: unknown): value is number {
  return Number.isInteger(value) && !Number.isSafeInteger(value)
}

function unsupportedValue(what: string, {name, path}: Traversal): InvalidArgumentError {
  const location = path.length > 0 ? ` at ${JSON.stringify(path.join('.'))}` : ''
  return new InvalidArgumentError(`${name} holds ${what}${location}, which JSON cannot keep. Convert it first.`)
}

/**
 * Writes a bigint as digits, a huge number with an exponent, and -0 with its sign, so that each reads back unchanged.
 */
function stringifySpecialNumbers(value: unknown): string {
  const mark = randomUUID()
  const marked = JSON.stringify(value, (_, item: unknown) => {
    if (typeof item === 'bigint') return `${mark}${item}`
    if (Object.is(item, -0)) return `${mark}-0`
    return isLongInteger(item) ? `${mark}${item.toExponential()}` : item
  })
  return marked.replace(new RegExp(`"${mark}([^"]+)"`, 'g'), '$1')
}

/** Decodes a stored value for display. Returns null if there is no value, and the text itself if it is not JSON. */
export function readJson(text: string | null): unknown {
  try {
    return decodeJson(text) ?? null
  } catch {
    return text
  }
}
