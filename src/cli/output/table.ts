import {fitterFor, outputWidth} from './fit.js'
import {style} from './style.js'
import {safeText} from './text.js'

export interface Column<Row> {
  title: string
  /** Returns the cell's raw text. The table escapes control characters. */
  text(row: Row): string
  alignRight?: boolean
  /** The column may be cut down to this width. By default it is never cut. */
  minWidth?: number
  /** The column is hidden if the terminal is too narrow for the other columns. */
  optional?: boolean
  colour?(row: Row): ((text: string) => string) | undefined
}

const GAP = '  '
const MAX_CELL = 300
// Optional columns are shown only if each column that can be cut gets at least this width.
const PREFERRED_WIDTH = 60
const BORDERS =
  'top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid'

/** Returns the heading and one line per row. On a terminal, the lines are cut to its width. */
export async function renderTable<Row>(columns: readonly Column<Row>[], rows: readonly Row[]): Promise<string[]> {
  const texts = columns.map((column) => [column.title, ...rows.map((row) => cellText(column.text(row)))])
  const fitter = await fitterFor(texts.flat())
  const measured = columns.map((column, index) => {
    const cells = texts[index] ?? []
    return {column, cells, width: cells.reduce((widest, cell) => Math.max(widest, fitter.width(cell)), 0)}
  })
  const shown = fitColumns(measured, outputWidth())
  const lines = Array.from({length: rows.length + 1}, (_, line) =>
    shown.map(({column, cells, width}, index) => {
      const text = fitter.cut(cells[line] ?? '', width)
      const colour = line === 0 ? style.bold : column.colour?.(rows[line - 1] as Row)
      const coloured = colour ? colour(text) : text
      if (process.stdout.isTTY) return coloured
      const padding = ' '.repeat(index === shown.length - 1 && !column.alignRight ? 0 : width - fitter.width(text))
      return column.alignRight ? padding + coloured : coloured + padding
    }),
  )
  if (!process.stdout.isTTY) return lines.map((cells) => cells.join(GAP).trimEnd())
  return drawForTerminal(
    lines,
    shown.map(({column}) => (column.alignRight ? 'right' : 'left')),
  )
}

function cellText(text: string): string {
  if (text.length <= MAX_CELL) return safeText(text)
  return `${safeText(text.slice(0, MAX_CELL).replace(/\p{Surrogate}$/u, ''))}…`
}

function fitColumns<Row, Measured extends {column: Column<Row>; width: number}>(
  all: Measured[],
  room: number,
): Measured[] {
  const total = (some: Measured[], width: (one: Measured) => number): number =>
    some.reduce((sum, one) => sum + width(one) + GAP.length, -GAP.length)
  const wanted = ({column: {minWidth, optional}, width}: Measured): number =>
    minWidth === undefined ? width : Math.min(width, optional ? minWidth : PREFERRED_WIDTH)
  const shown = [...all]
  for (const one of all.toReversed()) {
    if (one.column.optional && total(shown, wanted) > room) shown.splice(shown.indexOf(one), 1)
  }
  // Shrink the column that is widest relative to its minimum width, until the table fits.
  const spare = ({column, width}: Measured): number => width / (column.minWidth ?? width)
  for (let excess = total(shown, ({width}) => width) - room; excess > 0; excess--) {
    const widest = shown.reduce((best, one) => (spare(one) > spare(best) ? one : best))
    if (spare(widest) <= 1) break
    widest.width--
  }
  return shown
}

async function drawForTerminal(lines: string[][], colAligns: Array<'left' | 'right'>): Promise<string[]> {
  const {default: Table} = await import('cli-table3')
  const table = new Table({
    colAligns,
    chars: {...Object.fromEntries(BORDERS.split(' ').map((name) => [name, ''])), middle: GAP},
    style: {'padding-left': 0, 'padding-right': 0, head: [], border: []},
  })
  table.push(...lines)
  return table
    .toString()
    .split('\n')
    .map((line) => line.trimEnd())
}
