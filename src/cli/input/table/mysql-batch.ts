/** Tab-separated text with backslash escapes and no quotes, as `mysql --batch` and PostgreSQL's `COPY` write it. */
import {LineError} from '../line-error.js'
import {readLines} from '../lines.js'
import {NULL_CELL, type Row} from './rows.js'

const ESCAPES: Record<string, string> = {n: '\n', t: '\t', r: '\r', b: '\b', f: '\f', v: '\v', '\\': '\\'}

export async function* batchRows(chunks: AsyncIterable<string>, firstLine: number): AsyncGenerator<Row[]> {
  for await (const lines of readLines(chunks, firstLine)) {
    yield lines
      .filter(({text}) => text.trim() !== '')
      .map(({line, text}) => ({line, cells: text.split('\t').map((cell) => unescapeCell(cell, line))}))
  }
}

/** True if the cell would have another value in the batch format than in plain TSV. */
export function looksEscaped(cell: string): boolean {
  return isNull(cell) || /\\[nt\\]/.test(cell)
}

function isNull(cell: string): boolean {
  return cell === 'NULL' || cell === '\\N'
}

function unescapeCell(cell: string, line: number): string {
  if (isNull(cell)) return NULL_CELL
  return cell.replace(/\\(.?)/g, (sequence, letter: string) => {
    const character = ESCAPES[letter]
    if (character !== undefined) return character
    throw new LineError(
      line,
      `${sequence} is not an escape for text. If backslashes are plain text, pass --format tsv.`,
    )
  })
}
