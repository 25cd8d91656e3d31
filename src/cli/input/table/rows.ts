import {finished} from 'node:stream/promises'
import {type CsvError, type InfoRecord, type Options, parse} from 'csv-parse'
import {parse as parseAll} from 'csv-parse/sync'
import {MAX_JSON_BYTES} from '../../../task/json.js'
import {countLineBreaks, LineError} from '../line-error.js'

export interface Row {
  /** The line on which it starts, counted from 1. */
  line: number
  cells: string[]
}

/** Stands for SQL's NULL in a row. No text is equal to it, because input with a NUL character is refused. */
export const NULL_CELL = '\0'

const BAD_QUOTE =
  'A quote is not closed, or text follows it. Put the whole cell in quotes, and write a quote inside it twice ("").'
const TOO_LARGE = 'The row is larger than 4 MiB, or a quote in it is not closed.'

/** Yields the rows that are not blank, from `firstLine` on. Cells are trimmed unless they are quoted. */
export async function* readRows(
  chunks: AsyncIterable<string>,
  delimiter: string,
  firstLine: number,
): AsyncGenerator<Row[]> {
  const rows: Row[] = []
  let nextLine = firstLine
  let blankLinesBefore = 0
  let unfinishedSize = 0
  const parser = parse(
    parserOptions(delimiter, (cells, {lines, empty_lines, raw = ''}) => {
      const row = toRow(cells, lines + firstLine - 1)
      if (swallowsRows(row, raw, delimiter)) throw new LineError(row.line, BAD_QUOTE)
      if (!isBlank(row)) rows.push(row)
      nextLine = lines + firstLine
      blankLinesBefore = empty_lines
      unfinishedSize = 0
    }),
  )
  const currentLine = (): number => nextLine + parser.info.empty_lines - blankLinesBefore
  const ended = finished(parser.resume()).catch((error: CsvError | LineError) => error)
  for await (const chunk of skipLines(chunks, firstLine - 1)) {
    unfinishedSize += chunk.length
    const failure = await new Promise((resolve) => parser.write(chunk, resolve))
    yield rows.splice(0)
    if (failure) break
    if (unfinishedSize > MAX_JSON_BYTES + chunk.length) throw new LineError(currentLine(), TOO_LARGE)
  }
  parser.end()
  const failure = await ended
  yield rows
  if (failure) throw failure instanceof LineError ? failure : new LineError(currentLine(), BAD_QUOTE)
}

/** Returns the first rows that are not blank, as far as they can be read with this delimiter. */
export function sampleRows(text: string, delimiter: string, limit: number): Row[] {
  const rows: Row[] = []
  const options = parserOptions(delimiter, (cells, {lines}) => rows.push(toRow(cells, lines)))
  try {
    parseAll(text, {...options, to: limit})
  } catch {
    // A wrong delimiter or the end of the sample may break a quoted cell. `readRows` reports real errors.
  }
  return rows.filter((row) => !isBlank(row))
}

function parserOptions(delimiter: string, take: (cells: string[], info: InfoRecord) => void): Options {
  return {
    ...csvSyntax(delimiter),
    relax_column_count: true,
    // Allows a quote inside an unquoted cell, such as an inch mark or JSON in TSV.
    relax_quotes: true,
    raw: true,
    on_record(parsed, info) {
      // The parser's types do not know that `raw` wraps the record.
      take((parsed as unknown as {record: string[]}).record, info)
      return null
    },
  }
}

function csvSyntax(delimiter: string): Options {
  return {delimiter, record_delimiter: '\n', skip_empty_lines: true, trim: true}
}

function toRow(cells: string[], lastLine: number): Row {
  return {line: cells.reduce((line, cell) => line - countLineBreaks(cell), lastLine), cells}
}

export function isBlank({cells}: Row): boolean {
  return cells.every((cell) => cell === '')
}

/** True if an unclosed quote has swallowed later rows. Only strict parsing tells this from a multi-line cell. */
function swallowsRows({cells}: Row, raw: string, delimiter: string): boolean {
  if (!cells.some((cell) => cell.startsWith('"') && cell.includes('\n'))) return false
  try {
    parseAll(raw, csvSyntax(delimiter))
    return false
  } catch {
    return true
  }
}

async function* skipLines(chunks: AsyncIterable<string>, count: number): AsyncGenerator<string> {
  let left = count
  for await (const chunk of chunks) {
    let start = 0
    for (; left > 0; left--) {
      start = chunk.indexOf('\n', start) + 1
      if (start === 0) break
    }
    if (left === 0) yield chunk.slice(start)
  }
}
