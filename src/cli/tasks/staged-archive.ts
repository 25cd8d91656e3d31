import {createHash} from 'node:crypto'
import {type ArchivedTask, identityOf} from '../../task/archived.js'
import {hasCode, InvalidArgumentError} from '../../task/errors.js'
import {type JsonRecord, splitJson} from '../input/json-records.js'
import {errorAtLine, LineError} from '../input/line-error.js'
import {readLines} from '../input/lines.js'
import {isStdin, readBytes} from '../input/open-input.js'
import {Spool} from '../input/spool.js'
import {decodeStream, peek} from '../input/text-stream.js'
import {parseArchiveLine} from './archive-line.js'

const MAX_LINE_LENGTH = 64 * 1024 * 1024
const BATCH_SIZE = 500
const BATCH_LENGTH = 4 * 1024 * 1024
const MAX_CUT_LINES = 1000
const CUT_SHORT = 'It is cut short or damaged. To restore the other tasks, delete this line.'

export interface StageOptions {
  encoding?: string
  signal: AbortSignal
  onProgress(count: number): void
  isInTable(id: string): Promise<boolean>
}

/**
 * An archive that has been read and checked to its end, so that a bad line costs no writes. The tasks wait in a
 * temporary file, and memory holds eight bytes for each, by which a task that was archived twice is recognised.
 */
export class StagedArchive {
  /** The lines that a killed purge left unfinished. Their tasks are whole on a later line, or still in the table. */
  readonly cutLines: number[] = []
  readonly #spool = new Spool()
  readonly #unexplainedCuts = new Map<string, number>()
  #fingerprints = new BigInt64Array(1024)

  get count(): number {
    return this.#spool.count
  }

  async read(path: string, {encoding, signal, onProgress, isInTable}: StageOptions): Promise<void> {
    const done = new AbortController()
    const stop = (): void => done.abort(signal.reason)
    signal.addEventListener('abort', stop)
    try {
      const {chunks} = await decodeStream(readBytes(path, done.signal), encoding)
      for await (const records of splitRecords(chunks)) {
        await this.#add(records)
        onProgress(this.count)
      }
      for (const [id, line] of this.#unexplainedCuts) {
        if (!(await isInTable(id))) throw new LineError(line, `Task ${id} is not valid JSON. ${CUT_SHORT}`)
      }
    } catch (cause) {
      if (!hasCode(cause, 'INVALID_ARGUMENT')) throw cause
      const location = `${isStdin(path) ? 'Standard input' : path}${cause instanceof LineError ? `, line ${cause.line}` : ''}`
      const message = (cause as Error).message.replace('enqueue KEY --file -', 'restore -').replace(/(?<![.?])$/, '.')
      throw new InvalidArgumentError(`${location}: ${message} Nothing was restored.`, {cause})
    } finally {
      signal.removeEventListener('abort', stop)
      done.abort()
    }
  }

  /** Yields each task once, as its last line has it. */
  async *batches(): AsyncGenerator<ArchivedTask[]> {
    const isLast = lastOccurrences(this.#fingerprints.subarray(0, this.count))
    let place = 0
    let batch: ArchivedTask[] = []
    let length = 0
    for await (const texts of this.#spool.batches()) {
      for (const text of texts) {
        if (!isLast[place++]) continue
        batch.push(parseArchiveLine(text))
        length += text.length
        if (batch.length < BATCH_SIZE && length < BATCH_LENGTH) continue
        yield batch
        batch = []
        length = 0
      }
    }
    if (batch.length > 0) yield batch
  }

  close(): Promise<void> {
    return this.#spool.close()
  }

  async #add(records: readonly JsonRecord[]): Promise<void> {
    const texts: string[] = []
    for (const record of records) {
      const task = this.#parse(record)
      if (!task) continue
      this.#unexplainedCuts.delete(task.id)
      const place = this.count + texts.push(record.text) - 1
      if (place === this.#fingerprints.length) {
        const larger = new BigInt64Array(2 * place)
        larger.set(this.#fingerprints)
        this.#fingerprints = larger
      }
      this.#fingerprints[place] = createHash('sha256').update(identityOf(task)).digest().readBigInt64LE()
    }
    await this.#spool.add(texts)
  }

  /** Returns undefined for a line that may have been left by a killed purge. */
  #parse({line, text}: JsonRecord): ArchivedTask | undefined {
    try {
      return parseArchiveLine(text)
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw errorAtLine(line, error)
      const [, id] = /^\{"id":"([1-9]\d{0,17})"/.exec(text) ?? []
      if (id === undefined || this.cutLines.length === MAX_CUT_LINES) {
        const advice = text.startsWith('{') ? CUT_SHORT : 'An archive is the file that purge --archive writes.'
        throw new LineError(line, `This line is not valid JSON. ${advice}`)
      }
      this.cutLines.push(line)
      this.#unexplainedCuts.set(id, line)
      return undefined
    }
  }
}

/** An archive has a task a line, unless an editor or jq has indented it or made it an array. */
async function* splitRecords(chunks: AsyncIterable<string>): AsyncGenerator<JsonRecord[]> {
  const {head, all} = await peek(chunks, 1024)
  if (/^\s*(\[|\{ *\n)/.test(head.join(''))) return yield* splitJson(all, 'records')
  for await (const lines of readLines(all, 1, MAX_LINE_LENGTH)) {
    // `trim` also removes the byte-order marks of joined files. `copy` on Windows ends those with Ctrl-Z.
    yield lines.map(({line, text}) => ({line, text: text.trim()})).filter(({text}) => text !== '' && text !== '\x1a')
  }
}

/** Returns 1 at each place whose value does not occur again later. */
function lastOccurrences(values: BigInt64Array): Uint8Array {
  const at = (place: number): bigint => values[place] ?? 0n
  const places = Uint32Array.from(values.keys()).sort((a, b) => (at(a) === at(b) ? a - b : at(a) < at(b) ? -1 : 1))
  const isLast = new Uint8Array(values.length)
  for (const [rank, place] of places.entries()) {
    const next = places[rank + 1]
    if (next === undefined || at(next) !== at(place)) isLast[place] = 1
  }
  return isLast
}
