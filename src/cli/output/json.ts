import {print} from './streams.js'
import {safeText} from './text.js'

const STORED_TEXT_FIELDS = new Map([
  ['argument', 'argumentText'],
  ['result', 'resultText'],
])
const LEFT_OUT = new Set(STORED_TEXT_FIELDS.values())

/** Prints JSON, indented on a terminal and on one line otherwise. */
export function printJson(value: unknown): void {
  print(toJson(value, process.stdout.isTTY ? '\n' : ''))
}

/**
 * Like `JSON.stringify`, but escapes all control characters, and writes `argument` and `result` from their stored text
 * so that every digit is kept. `margin` starts each line; if it is empty, the output is one line.
 */
export function toJson(value: unknown, margin = ''): string {
  if (typeof value === 'bigint') return String(value)
  if (typeof value === 'string') return safeText(JSON.stringify(value))
  if (typeof value !== 'object' || value === null || value instanceof Date) return JSON.stringify(value) ?? 'null'
  const inner = margin && `${margin}  `
  const isArray = Array.isArray(value)
  const parts = isArray ? value.map((item) => toJson(item, inner)) : members(value as Record<string, unknown>, inner)
  const body = parts.length === 0 ? '' : `${inner}${parts.join(`,${inner}`)}${margin}`
  return isArray ? `[${body}]` : `{${body}}`
}

function members(object: Record<string, unknown>, margin: string): string[] {
  const parts: string[] = []
  for (const name of Object.keys(object)) {
    const stored = object[STORED_TEXT_FIELDS.get(name) ?? '']
    if (LEFT_OUT.has(name) || (stored === undefined && object[name] === undefined)) continue
    const json = typeof stored === 'string' ? storedJson(stored) : toJson(object[name] ?? null, margin)
    parts.push(`${toJson(name)}:${margin && ' '}${json}`)
  }
  return parts
}

/** Returns stored JSON on one line. Invalid JSON, which another program may have stored, becomes a string. */
export function storedJson(text: string): string {
  try {
    JSON.parse(text)
  } catch {
    return toJson(text)
  }
  // In valid JSON, a raw line break or tab can only stand between tokens.
  return safeText(text.replace(/[\t\n\r][\t\n\r ]*/g, ' ').trim())
}
