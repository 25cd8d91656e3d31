import type {Row} from './rows.js'

/**
 * The index of pandas and the row names of R are a first column without a name. The header has an empty cell above
 * that column (`unnamed`), or, from R's `write.table`, no cell at all (`unlisted`).
 */
export type RowNames = 'unnamed' | 'unlisted'

/** Returns undefined if the first column may be data, so that nothing is dropped on a guess. */
export function findRowNames([header, ...rows]: Row[], sample: string, delimiter: string): RowNames | undefined {
  if (!header || rows.length === 0) return undefined
  const lines = sample.split('\n')
  const names = rows.map(({cells}) => cells[0] ?? '')
  const isQuoted = ({line}: Row): boolean => lines[line - 1]?.startsWith('"') ?? false
  const isFromR =
    isQuoted(header) && rows.every(isQuoted) && new Set(names).size === names.length && !names.includes('')
  if (header.cells[0] === '') {
    return header.cells[1] && (isFromR || names.every((name) => /^\d+$/.test(name))) ? 'unnamed' : undefined
  }
  if (!rows.every(({cells}) => cells.length === header.cells.length + 1) || rows.every(({cells}) => !cells.at(-1))) {
    return undefined
  }
  // With commas, the extra cell is more likely to be a decimal comma, or a comma in a name.
  const isNumbered = delimiter === '\t' && names.every((name, index) => name === String(index + 1))
  const areNamesQuoted = lines[header.line - 1]?.trimEnd().endsWith('"')
  return isNumbered || (isFromR && areNamesQuoted) ? 'unlisted' : undefined
}
