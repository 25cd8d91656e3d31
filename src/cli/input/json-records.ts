import {JsonText, MAX_JSON_BYTES, MAX_JSON_DEPTH} from '../../task/json.js'
import {quote} from '../../task/text.js'
import {countLineBreaks, LineError} from './line-error.js'

export interface JsonRecord {
  /** The line on which it starts, counted from 1. */
  line: number
  text: string
}

/**
 * How to read an array at the start of the input: as the list of `records`, or as one `argument`. With `unsure` it is
 * an argument if other values follow, and an error otherwise.
 */
export type OuterArray = 'records' | 'argument' | 'unsure'

/** Cuts JSON or JSON Lines into the text of each record, without parsing it, so that nothing in it changes. */
export async function* splitJson(chunks: AsyncIterable<string>, outerArray: OuterArray): AsyncGenerator<JsonRecord[]> {
  const splitter = new Splitter(outerArray)
  for await (const chunk of chunks) yield splitter.write(chunk)
  yield splitter.end()
}

/** Checks a record's syntax and limits. If the parser gives the error's position, the exact line is reported. */
export function toJsonText({line, text}: JsonRecord): JsonText {
  try {
    return new JsonText(text)
  } catch (error) {
    const {message} = error as Error
    const [suffix = '', position = 0] = / in JSON at position (\d+).*$/.exec(message) ?? []
    const cause = message.replace(suffix, '').replace(/ is not valid JSON$/, '')
    throw new LineError(line + countLineBreaks(text, Number(position)), cause.replace(/\s+/g, ' '))
  }
}

type State = 'start' | 'between lines' | 'array start' | 'after element' | 'after comma' | 'array end'

// A byte-order mark turns up between values where files were joined.
const SPACE = ' \t\n\ufeff'
const ENDS_WORD = `${SPACE},]}`
const NOT_JSON: Record<string, string> = {
  '/': 'JSON has no comments. Remove this one.',
  '#': 'JSON has no comments. Remove this one.',
  '`': 'This is a Markdown code fence. Remove it.',
}
const NOT_CLOSED = 'The record that starts here is not closed: a bracket or a quote is missing.'
const TOO_DEEP = `The record that starts here is nested more than ${MAX_JSON_DEPTH} levels deep, or is not closed.`
const TOO_LARGE =
  'The record that starts here is larger than 4 MiB, or is not closed. Store large data elsewhere and pass a reference. ' +
  'If it wraps an array of records, name that with --records.'

export class Splitter {
  private state: State = 'start'
  private lastEndLine = 0
  private count = 0
  private startsWithArray = false
  /** The record being read, with its text from earlier chunks. */
  private open: JsonRecord | undefined
  private depth = 0
  private isWord = false
  private inString = false
  private isEscaped = false

  constructor(
    private readonly outerArray: OuterArray,
    private line = 1,
  ) {}

  write(chunk: string): JsonRecord[] {
    const records: JsonRecord[] = []
    let at = 0
    while (at < chunk.length) {
      if (!this.open && !this.startsRecord(chunk.charAt(at))) {
        at++
        continue
      }
      const record = this.open ?? this.begin(chunk.charAt(at))
      const end = this.scan(chunk, at)
      record.text += chunk.slice(at, end)
      if (record.text.length > MAX_JSON_BYTES) this.refuse(TOO_LARGE, record.line)
      if (end === undefined) break
      records.push(this.finish(record))
      at = end
    }
    return records
  }

  end(): JsonRecord[] {
    if (this.open && !this.isWord) this.refuse(NOT_CLOSED, this.open.line)
    const records = this.open ? [this.finish(this.open)] : []
    if (this.isInArray()) this.refuse('The array is not closed. The file may have been cut short.')
    if (this.outerArray === 'unsure' && this.count === 1 && this.startsWithArray) {
      const advice = 'Pass --format json for a task per element, or --format jsonl for one task.'
      this.refuse(`The file is named as JSON Lines but holds one array. ${advice}`, 1)
    }
    return records
  }

  /** Consumes one character between records. Returns true if the character starts a new record. */
  private startsRecord(character: string): boolean {
    if (character === '\n') this.line++
    if (SPACE.includes(character)) return false
    const {state} = this
    const mistake = NOT_JSON[character]
    if (mistake) this.refuse(mistake)
    if (state === 'array end') {
      this.refuse('More follows the end of the array. If each line is one argument, pass --format jsonl.')
    }
    if (state === 'start' && character === '[' && this.outerArray === 'records') this.state = 'array start'
    else if (character === ']' && state === 'after comma') this.refuse('JSON allows no comma after the last element.')
    else if (character === ']' && this.isInArray()) this.state = 'array end'
    else if (character === ',' && state === 'after element') this.state = 'after comma'
    else if (state === 'after element') this.refuse(`A comma or "]" is missing before ${quote(character)}.`)
    else if (state === 'between lines' && this.line === this.lastEndLine) {
      this.refuse(`${quote(character)} follows a complete value. Write one value a line, with no comma after it.`)
    } else if (',]}'.includes(character)) this.refuse(`A value is missing before ${quote(character)}.`)
    else return true
    return false
  }

  private begin(character: string): JsonRecord {
    if (this.count++ === 0) this.startsWithArray = character === '['
    this.isWord = !'{["'.includes(character)
    this.open = {line: this.line, text: ''}
    return this.open
  }

  /** Returns the position just after the open record, or undefined if the record continues in the next chunk. */
  private scan(chunk: string, from: number): number | undefined {
    for (let at = from; at < chunk.length; at++) {
      const character = chunk.charAt(at)
      if (this.isWord) {
        if (ENDS_WORD.includes(character)) return at
      } else if (this.inString) {
        if (character === '\n') this.refuse('A string is not closed. Write a line break inside a string as \\n.')
        if (this.isEscaped) this.isEscaped = false
        else if (character === '\\') this.isEscaped = true
        else if (character === '"') {
          this.inString = false
          if (this.depth === 0) return at + 1
        }
      } else if (character === '"') this.inString = true
      else if (character === '\n') this.line++
      else if (character === '{' || character === '[') {
        if (++this.depth > MAX_JSON_DEPTH) this.refuse(TOO_DEEP, this.open?.line)
      } else if ((character === '}' || character === ']') && --this.depth === 0) return at + 1
    }
    return undefined
  }

  private finish(record: JsonRecord): JsonRecord {
    this.open = undefined
    this.lastEndLine = this.line
    this.state = this.isInArray() ? 'after element' : 'between lines'
    return record
  }

  private isInArray(): boolean {
    return this.state === 'array start' || this.state === 'after element' || this.state === 'after comma'
  }

  private refuse(message: string, line = this.line): never {
    throw new LineError(line, message)
  }
}
