import {InvalidArgumentError, InvalidOptionError} from '../../task/errors.js'
import {quote} from '../../task/text.js'
import {detectEncoding, iconv, markedEncoding} from './encoding.js'
import {countLineBreaks, LineError} from './line-error.js'

const NOT_TEXT: ReadonlyArray<readonly [signature: string, what: string]> = [
  ['504b0304', 'a workbook or a ZIP archive. Save the sheet as CSV, or unpack the archive'],
  ['d0cf11e0', 'an Excel workbook. Save the sheet as CSV'],
  ['1f8b08', 'compressed. Unpack it on the way in: gunzip -c FILE | task-cli enqueue KEY --file -'],
]
/** How much of the input is read to detect its format. */
export const SAMPLE_SIZE = 64 * 1024
const REPLACEMENT = '\ufffd'
// What the accented letters and curly quotes of UTF-8 turn into when they are read as a Western code page.
const MISREAD_UTF8 = /Ã[\u00a1-\u00ba\u00bc]|â€/

/** Decodes the next bytes; call it without bytes at the end. Invalid bytes become U+FFFD in `text`. */
type Decode = (bytes?: Buffer) => {text: string; isValid: boolean}

export interface TextStream {
  encoding: string
  /** Without a byte-order mark, and with every line end as `\n`. */
  chunks: AsyncGenerator<string>
}

/** A byte-order mark overrides `declared`. A legacy code page is never guessed: it has to be declared. */
export async function decodeStream(bytes: AsyncIterable<Buffer>, declared?: string): Promise<TextStream> {
  const named = declared === undefined ? undefined : checkEncoding(declared)
  const {head, all} = await peek(bytes, 1024)
  const start = Buffer.concat(head)
  const binary = NOT_TEXT.find(([signature]) => start.toString('hex', 0, 4).startsWith(signature))
  if (binary) throw new InvalidArgumentError(`This is not text but ${binary[1]}.`)
  const encoding = markedEncoding(start) ?? named ?? detectEncoding(start)
  return {encoding, chunks: decodeChunks(all, encoding)}
}

/** Returns the encoding, or undefined if the name has no byte order (`utf-16`), which is then detected. */
function checkEncoding(name: string): string | undefined {
  const [, bits, order] = /^utf[-_]?(8|16|32)[-_]?(le|be)?(?:-sig|-?bom)?$/.exec(name.toLowerCase()) ?? []
  if (bits) return bits === '8' ? 'utf-8' : order && `utf-${bits}${order}`
  if (iconv().encodingExists(name) && !/^(base64|hex)$/i.test(name)) return name
  throw new InvalidOptionError(`--encoding: ${quote(name)} is not known. Use a name such as windows-1252 or shift_jis.`)
}

async function* decodeChunks(bytes: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<string> {
  const decode = decoderFor(encoding)
  let line = 1
  let isStart = true
  let heldBack = ''
  function next(chunk?: Buffer): string {
    const decoded = decode(chunk)
    const raw = heldBack + (isStart ? decoded.text.replace(/^\ufeff+/, '') : decoded.text)
    isStart &&= raw === ''
    // A chunk may end in the middle of CRLF, so a final CR waits for the next chunk.
    heldBack = chunk && raw.endsWith('\r') ? '\r' : ''
    const text = (heldBack ? raw.slice(0, -1) : raw).replace(/\r\n?/g, '\n')
    const fault = decoded.isValid ? text.indexOf('\0') : text.indexOf(REPLACEMENT)
    if (fault !== -1)
      throw new LineError(line + countLineBreaks(text, fault), describeInvalidText(text, fault, encoding))
    const misread = encoding.startsWith('utf-') ? -1 : text.search(MISREAD_UTF8)
    if (misread !== -1) {
      const advice = 'Leave out --encoding. If the file mixes encodings, retype the letters that are then refused.'
      throw new LineError(line + countLineBreaks(text, misread), `This line is in UTF-8, not ${encoding}. ${advice}`)
    }
    line += countLineBreaks(text)
    return text
  }
  for await (const chunk of bytes) yield next(chunk)
  yield next()
}

function decoderFor(encoding: string): Decode {
  if (!/^utf-(8|16)/.test(encoding)) {
    const decoder = iconv().getDecoder(encoding as Parameters<ReturnType<typeof iconv>['getDecoder']>[0])
    return (bytes) => {
      const text = (bytes ? decoder.write(bytes) : decoder.end()) ?? ''
      return {text, isValid: !text.includes(REPLACEMENT)}
    }
  }
  // The lenient decoder shows where invalid bytes are. The strict one tells them from a real U+FFFD in the file.
  const [lenient, strict] = [new TextDecoder(encoding), new TextDecoder(encoding, {fatal: true})]
  return (bytes) => {
    const options = {stream: bytes !== undefined}
    const text = lenient.decode(bytes, options)
    try {
      strict.decode(bytes, options)
      return {text, isValid: true}
    } catch {
      return {text, isValid: false}
    }
  }
}

function describeInvalidText(text: string, at: number, encoding: string): string {
  if (text[at] === '\0') return 'There is a NUL character. The file is not text, or parts of it are in UTF-16.'
  const lineStart = text.lastIndexOf('\n', at) + 1
  const [near] = text.slice(Math.max(lineStart, at - 20), at + 20).split('\n')
  const advice = 'Save the file as UTF-8, or name its encoding, such as --encoding windows-1252.'
  return `The text near ${quote(near)} is not valid ${encoding.toUpperCase()}. ${advice}`
}

/** Returns the first whole lines. The result does not depend on how the input was cut into chunks. */
export function sampleOf(text: string, isWhole: boolean): string {
  return isWhole ? text : text.slice(0, text.lastIndexOf('\n', SAMPLE_SIZE - 1) + 1 || SAMPLE_SIZE)
}

/** Reads ahead until `size` is reached or the stream ends. `all` yields the whole stream from its start. */
export async function peek<Chunk extends {length: number}>(
  stream: AsyncIterable<Chunk>,
  size: number,
): Promise<{head: Chunk[]; isWhole: boolean; all: AsyncGenerator<Chunk>}> {
  const iterator = stream[Symbol.asyncIterator]()
  const head: Chunk[] = []
  let seen = 0
  while (seen < size) {
    const next = await iterator.next()
    if (next.done) break
    head.push(next.value)
    seen += next.value.length
  }
  async function* all(): AsyncGenerator<Chunk> {
    yield* head
    yield* {[Symbol.asyncIterator]: () => iterator}
  }
  return {head, isWhole: seen < size, all: all()}
}
