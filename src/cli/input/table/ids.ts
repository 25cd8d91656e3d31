import {InvalidArgumentError} from '../../../task/errors.js'
import {quote} from '../../../task/text.js'
import {LineError} from '../line-error.js'
import type {Line} from '../lines.js'
import {SAMPLE_SIZE, sampleOf} from '../text-stream.js'
import {TableHeader} from './header.js'
import {isPrintedTable, openTable} from './open.js'
import {NULL_CELL} from './rows.js'
import {schemaFields} from './schema-fields.js'

const isIdHeading = (name: string): boolean => /^(tasks?[ _.-]?)?ids?$/i.test(name.trim())

/** Returns the cells of the column headed `id`, or undefined if the text is not a table with a header. */
export async function readIdColumn(text: string): Promise<Line[] | undefined> {
  const sample = sampleOf(text, text.length < SAMPLE_SIZE)
  const [first = '', second = ''] = sample.trimStart().split('\n', 2)
  const hasHeader = (/^"?sep=/i.test(first) ? second : first).split(/[,;\t|]/).some((cell, _, cells) => {
    const isNamedList = cells.slice(1).every((other) => /^[\s\d"'.–-]*$/.test(other)) && cell === cells[0]
    return isIdHeading(cell.replaceAll('"', '')) && !isNamedList
  })
  if (!hasHeader && !isPrintedTable(sample) && !isPrintedTable(text.slice(-200).replace(/^.*\n/, ''))) return undefined

  const {rows} = openTable(sample, inChunks(text), {usualDelimiter: ',', isField: isIdHeading, warn() {}})
  const fields = await schemaFields(undefined)
  const ids: Line[] = []
  let header: TableHeader | undefined
  let column = 0
  for await (const batch of rows) {
    for (const row of batch) {
      if (!header) {
        header = new TableHeader(row, fields)
        column = findIdColumn(header.names)
        continue
      }
      const id = header.cellsOf(row)[column]
      if (!id || id === NULL_CELL) throw new LineError(row.line, 'The row has no id.')
      ids.push({line: row.line, text: id})
    }
  }
  return ids
}

function findIdColumn(names: string[]): number {
  const [name, other] = names.filter(isIdHeading)
  if (name !== undefined && other === undefined) return names.indexOf(name)
  const cause =
    name === undefined
      ? `The table has no column headed "id" among ${names
          .slice(0, 20)
          .map((one) => quote(one))
          .join(', ')}.`
      : `Both ${quote(name)} and ${quote(other)} could hold the task ids.`
  throw new InvalidArgumentError(`${cause} Select only the task ids, and name that column "id".`)
}

async function* inChunks(text: string): AsyncGenerator<string> {
  for (let at = 0; at < text.length; ) {
    const end = text.indexOf('\n', at + 64 * 1024) + 1 || text.length
    yield text.slice(at, end)
    at = end
  }
}
