import {wrapWithIndent} from './fit.js'
import {style} from './style.js'
import {safeLines} from './text.js'

/** Renders labels beside their values, wrapped to the terminal. Escapes the values and skips empty ones. */
export async function renderFields(fields: Record<string, string | null | undefined>, indent = 0): Promise<string[]> {
  const width = indent + Math.max(...Object.keys(fields).map((label) => label.length)) + 2
  const lines: string[] = []
  for (const [label, text] of Object.entries(fields)) {
    if (text)
      lines.push(
        style.dim(`${' '.repeat(indent)}${label}`.padEnd(width)) + (await wrapWithIndent(safeLines(text), width)),
      )
  }
  return lines
}
