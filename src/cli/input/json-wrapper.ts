/** Exports that wrap their records in an object, such as `{"users": […]}`, and the archives of `purge`. */
import {InvalidArgumentError} from '../../task/errors.js'
import {MAX_JSON_DEPTH} from '../../task/json.js'
import {didYouMean, quote} from '../../task/text.js'
import {shellQuote} from '../follow-up.js'
import {type JsonRecord, Splitter} from './json-records.js'
import {LineError} from './line-error.js'

const MAX_NAME_LENGTH = 1000
const MAX_SUGGESTIONS = 5
const SUGGESTION_DEPTH = 4
const TASK_FIELDS = ['id', 'key', 'status', 'argument', 'attempts', 'createdAt']

/** Streams the elements of the array at `path`. If there are several wrappers, such as pages, each must have one. */
export async function* unwrapJson(chunks: AsyncIterable<string>, path: string): AsyncGenerator<JsonRecord[]> {
  const unwrapper = new Unwrapper(path)
  for await (const chunk of chunks) yield unwrapper.write(chunk)
  unwrapper.end()
}

interface Container {
  closer: string
  /** The names that lead here, joined by dots. Undefined inside an array, which a path cannot enter. */
  path: string | undefined
  isWrapper: boolean
}

class Unwrapper {
  private readonly stack: Container[] = []
  private line = 1
  private inString = false
  private isEscaped = false
  /** The last string, as written. Before a bracket in an object, that is the member's name. */
  private lastString = ''
  private wrapperLine = 0
  private isFound = false
  private hasContent = false
  private readonly otherArrays = new Set<string>()
  /** Cuts the wanted array into records, until the stack is back at `depth`. */
  private array: {splitter: Splitter; depth: number} | undefined

  constructor(private readonly path: string) {}

  write(chunk: string): JsonRecord[] {
    let records: JsonRecord[] = []
    let arrayStart = 0
    for (let at = 0; at < chunk.length; at++) {
      const before = this.array
      this.read(chunk.charAt(at))
      if (!before && this.array) arrayStart = at
      if (before && !this.array) {
        records = records.concat(before.splitter.write(chunk.slice(arrayStart, at + 1)), before.splitter.end())
      }
    }
    return this.array ? records.concat(this.array.splitter.write(chunk.slice(arrayStart))) : records
  }

  end(): void {
    if (this.stack.length > 0) throw new LineError(this.line, 'The JSON is not closed. It may have been cut short.')
    if (this.hasContent && this.wrapperLine === 0)
      throw new InvalidArgumentError('--records needs an object around the array.')
  }

  private read(character: string): void {
    if (this.inString) this.readInString(character)
    else if (character === '\n') this.line++
    else if (character === '{' || character === '[') this.open(character)
    else if (character === '}' || character === ']') this.close(character)
    else if (this.stack.length === 0 && character.trim() !== '') {
      throw new LineError(this.line, `--records needs a JSON object, but here is ${quote(character)}.`)
    } else if (character === '"') [this.inString, this.lastString] = [true, '']
  }

  private readInString(character: string): void {
    if (character === '\n') throw new LineError(this.line, 'A string is not closed.')
    if (character === '"' && !this.isEscaped) this.inString = false
    else if (!this.array && this.lastString.length < MAX_NAME_LENGTH) this.lastString += character
    this.isEscaped = character === '\\' && !this.isEscaped
  }

  private open(bracket: string): void {
    const {stack} = this
    this.hasContent = true
    // The wrapper and the records in it may each use the whole limit.
    if (stack.length > 2 * MAX_JSON_DEPTH) throw new LineError(this.line, 'The JSON is nested too deeply.')
    const parent = stack.at(-1)
    const isWrapper = bracket === '{' && (!parent || (stack.length === 1 && parent.closer === ']'))
    let path: string | undefined
    if (parent?.isWrapper) path = this.memberName()
    else if (parent?.closer === '}' && parent.path !== undefined) path = `${parent.path}.${this.memberName()}`
    if (isWrapper) [this.wrapperLine, this.isFound] = [this.line, false]
    if (bracket === '[' && path === this.path) {
      this.array = {splitter: new Splitter('records', this.line), depth: stack.length}
      this.isFound = true
    } else if (bracket === '[' && path && this.otherArrays.size < MAX_SUGGESTIONS) this.otherArrays.add(path)
    stack.push({closer: bracket === '{' ? '}' : ']', path, isWrapper})
  }

  private close(bracket: string): void {
    const closed = this.stack.pop()
    if (closed?.closer !== bracket) throw new LineError(this.line, `${quote(bracket)} does not match an open bracket.`)
    if (this.array?.depth === this.stack.length) this.array = undefined
    if (!closed.isWrapper || this.isFound) return
    const others = [...this.otherArrays]
    const listed = others.length > 0 ? `The arrays are ${others.map((name) => quote(name)).join(', ')}.` : ''
    const cause = `--records: this object has no array ${quote(this.path)}.`
    throw new LineError(this.wrapperLine, `${cause} ${didYouMean(this.path, others) ?? listed}`.trimEnd())
  }

  private memberName(): string {
    return String(tryParse(`"${this.lastString}"`) ?? this.lastString)
  }
}

export interface WrapperChecks {
  /** The user named the format, and so wants these values as they are. */
  hasExplicitFormat: boolean
  /** Whether a single record may be a wrapper that the user overlooked. */
  mayBeWrapped: boolean
  isField(name: string): boolean
  warn(message: string): void
}

/** Passes the records on. Refuses an archive, and warns if the only record seems to wrap the real ones. */
export async function* checkForWrapper(
  batches: AsyncIterable<JsonRecord[]>,
  checks: WrapperChecks,
): AsyncGenerator<JsonRecord[]> {
  let count = 0
  // The first record waits for the second, so that the warning comes before the schema refuses a wrapper.
  let held: JsonRecord[] = []
  for await (const batch of batches) {
    if (count === 0 && batch[0]) checkForTasks(batch[0], checks)
    count += batch.length
    held = held.concat(batch)
    if (count > 1) yield held.splice(0)
  }
  const advice = held[0] && checks.mayBeWrapped && adviseOnWrapper(tryParse(held[0].text), checks)
  if (advice) checks.warn(`The input is one object, and so one task. ${advice}`)
  yield held
}

function checkForTasks({line, text}: JsonRecord, {hasExplicitFormat, warn}: WrapperChecks): void {
  const value = tryParse(text)
  if (!isObject(value) || !TASK_FIELDS.every((field) => field in value)) return
  if (!('history' in value)) {
    warn('These records are tasks, and each whole task becomes an argument. To run tasks again, use: task-cli rerun')
    return
  }
  const cause = 'This is an archive of purged tasks. To bring them back, use: task-cli restore FILE.'
  if (hasExplicitFormat) warn(`${cause} Here each whole task becomes an argument.`)
  else throw new LineError(line, `${cause} To use each whole task as an argument, pass --format jsonl.`)
}

function adviseOnWrapper(value: unknown, {isField}: WrapperChecks): string | undefined {
  if (!isObject(value)) return undefined
  const members = Object.entries(value).filter(([name]) => !isField(name))
  const paths = arrayPaths(members, Object.keys(value).length === 1, SUGGESTION_DEPTH).slice(0, MAX_SUGGESTIONS)
  const flags = paths.map((path) => `--records${path.startsWith('-') ? '=' : ' '}${shellQuote(path)}`)
  if (flags.length > 0) return `For a task per element of its array, pass ${flags.join(' or ')}.`
  const isByIndex = ([, column]: [string, unknown]): boolean =>
    isObject(column) && /^\d+(,\d+)*$/.test(Object.keys(column).join())
  if (members.length === 0 || !members.every(isByIndex)) return undefined
  return 'If it comes from pandas, write it with orient="records" for a task per row.'
}

/** Returns the paths of arrays that look like lists of records. Any array does if it is the only member. */
function arrayPaths(members: Array<[string, unknown]>, isOnlyMember: boolean, depth: number): string[] {
  return members.flatMap(([name, value]) => {
    if (Array.isArray(value)) return isOnlyMember || (typeof value[0] === 'object' && value[0]) ? [name] : []
    if (!isObject(value) || depth === 1) return []
    const inner = Object.entries(value)
    return arrayPaths(inner, isOnlyMember && inner.length === 1, depth - 1).map((path) => `${name}.${path}`)
  })
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** Returns undefined for invalid JSON, which is reported later with its line. */
function tryParse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
