import {createHash} from 'node:crypto'

// The more specific patterns come first. `foldMessage` shortens the text first, so no message can make them slow.
const VARYING_PARTS: ReadonlyArray<readonly [RegExp, string]> = [
  [/\b([a-z][a-z\d+.-]{1,15}:\/\/)(?:[^\s/@]{1,200}@)?([^\s/?#"')]+)[^\s"')]*/gi, '$1$2/…'],
  [/[\p{L}\p{N}._%+-]{1,64}@[\p{L}\p{N}-]{1,63}(?:\.[\p{L}\p{N}-]{1,63})+/gu, '<email>'],
  [/\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b/gi, '<id>'],
  [/\b\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?/g, '<time>'],
  [/\b\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?/g, '<address>'],
  [/(?<![\w:])\[?(?:[\da-f]{0,4}:){2,7}[\da-f]{1,4}\]?(?::\d+)?(?![\w:])/gi, '<address>'],
  [/\b(?:[a-z]{2,8}_(?=[a-z]*[\dA-Z])[a-zA-Z\d]{10,}|(?=[a-zA-Z]*\d)[a-zA-Z\d]{8,}|[a-f]{8,})\b/g, '<id>'],
  // Keep an HTTP status or an exit code, because it identifies the cause.
  [/(?<!\b(?:HTTP|status|code):? \d{0,3})\d+(?:[.,]\d+)*/gi, '<n>'],
  // Use one placeholder for ids and numbers. Otherwise the length of an id, or a letter in it, would split a group.
  [/<id>|\b[a-zA-Z_]*<n>(?:[a-zA-Z]{0,8}<n>)*[a-f]{0,6}\b|<n>/g, '<n>'],
]

/** Returns the first line of an error, with placeholders for its ids, numbers, times and addresses. */
export function foldMessage(message: string): string {
  const firstLine = message.trim().split('\n', 1)[0]?.slice(0, 300) ?? ''
  return VARYING_PARTS.reduce((text, [part, placeholder]) => text.replace(part, placeholder), firstLine)
}

/** Returns a short group name. Messages get the same name if `foldMessage` returns the same text for them. */
export function errorGroupOf(message: string): string {
  const hash = createHash('sha256').update(foldMessage(message)).digest('hex').slice(0, 8)
  // `--ids` would mistake a name that has only digits for a task id.
  return /^\d+$/.test(hash) ? `f${hash.slice(1)}` : hash
}
