import {safeLines} from './text.js'

// A spreadsheet runs a cell as a formula if it starts with one of these characters or their full-width forms.
const FORMULA = /^\s*[=+\-@＝＋－＠]/

export function csvLine(values: readonly unknown[]): string {
  return values.map(csvCell).join(',')
}

function csvCell(value: unknown): string {
  if (value === null || value === undefined) return ''
  if (value instanceof Date) return value.toISOString()
  if (typeof value === 'number' || typeof value === 'boolean') return String(value)
  // A spreadsheet that splits at semicolons starts a new cell after each `;` or line break, so guard every part.
  const text = safeLines(String(value)).replace(/[^;\n]+/g, (part) => (FORMULA.test(part) ? `'${part}` : part))
  return /[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}
