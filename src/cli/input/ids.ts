import {checkId} from '../../task/checks.js'
import {InvalidOptionError} from '../../task/errors.js'
import {quote} from '../../task/text.js'
import {decodeUnicode} from './encoding.js'

export const MAX_RANGE_SIZE = 100_000
const MAX_IDS = 1_000_000
const MAX_STDIN_BYTES = 32 * 1024 * 1024

const USE_FILTERS = 'Select that many tasks with filters such as --key and --since.'
// Quotes and brackets also separate ids, so that a JSON array or a spreadsheet's column can be piped in.
const WORDS = /[^\s,;"'[\]]+/g
const GROUPED = /(?<=")\d{1,3}(?:[, ]\d{3})+(?=")|(?<!\d)\d{1,3}(?:['\u00a0\u2009\u202f]\d{3})+(?!\d)/
const GROUPED_IN_COLUMN = /^\d{1,3}(?:[, ]\d{3})+$/

/**
 * Reads ids and ranges (`1,2 7-9`), without repeats and in the order given. The value `-` stands for standard input,
 * which may be empty.
 */
export async function readIds(values: string[], stdin?: AsyncIterable<Buffer>): Promise<string[]> {
  const ids = new Set<string>()
  const budget = {left: MAX_IDS}
  for (const value of values) {
    const isStdin = value.trim() === '-'
    const given = isStdin ? await readAll(stdin ?? process.stdin) : value
    const text = isStdin ? withoutHeading(given) : given
    if (!isStdin && !text.match(WORDS)) throw new InvalidOptionError('No id was given. Write ids like 1,2,7-9.')
    const lines = text.split(/\r\n?|\n/)
    const isColumn = isStdin && (text !== given || lines.filter((line) => line.trim() !== '').length > 1)
    for (const [index, line] of lines.entries()) {
      try {
        refuseGrouping(line, isColumn)
        addLine(line, ids, budget)
      } catch (error) {
        if (!isStdin) throw error
        const advice =
          index === 0 && /[a-z]/i.test(line) ? ' Give ids alone, as a list prints them with --format ids.' : ''
        throw new InvalidOptionError(`Standard input, line ${index + 1}: ${(error as Error).message}${advice}`)
      }
    }
  }
  return [...ids]
}

/** A spreadsheet may show the id 1234 as 1,234. Read as a list, that would act on tasks 1 and 234. */
function refuseGrouping(line: string, isColumn: boolean): void {
  const [grouped] = GROUPED.exec(line) ?? (isColumn ? GROUPED_IN_COLUMN.exec(line.trim()) : null) ?? []
  if (!grouped) return
  throw new InvalidOptionError(
    `${quote(grouped)} may be one id or several. Write one id a line, without digit grouping.`,
  )
}

function addLine(line: string, ids: Set<string>, budget: {left: number}): void {
  for (const [word] of line.replace(/(?<=\d) ?(?:[-–]|\.\.) ?(?=\d)/g, '-').matchAll(WORDS)) {
    const [, from = word, to = from] = /^(\d+)-(\d+)$/.exec(word) ?? []
    const [first, last] = [parseId(from), parseId(to)]
    if (last < first) throw new InvalidOptionError(`The range ${word} runs backwards. Write it like 7-9.`)
    const size = Number(last - first) + 1
    if (size > MAX_RANGE_SIZE) {
      throw new InvalidOptionError(`The range ${word} holds more than 100,000 ids. ${USE_FILTERS}`)
    }
    budget.left -= size
    if (budget.left < 0) throw new InvalidOptionError(`More than 1,000,000 ids were given. ${USE_FILTERS}`)
    for (let id = first; id <= last; id++) ids.add(String(id))
  }
}

function parseId(word: string): bigint {
  // Read as a list, 12,034 would act on tasks 12 and 34.
  if (/^0\d+$/.test(word)) {
    throw new InvalidOptionError(`${quote(word)} is not a task id. Write ids without leading zeros or digit grouping.`)
  }
  return BigInt(checkId(word))
}

function withoutHeading(text: string): string {
  return text.replace(/^(\s*)"?(?:task[ _]?)?ids?\b"?/i, '$1')
}

async function readAll(stream: AsyncIterable<Buffer>): Promise<string> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of stream) {
    size += chunk.length
    if (size > MAX_STDIN_BYTES) throw new InvalidOptionError(`Standard input is larger than 32 MiB. ${USE_FILTERS}`)
    chunks.push(chunk)
  }
  return decodeUnicode(Buffer.concat(chunks))
}
