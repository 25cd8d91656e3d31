import {createHash} from 'node:crypto'

// In order: the more specific shapes first. Each repeat is bounded, so no message makes this slow.
const VARYING_PARTS: ReadonlyArray<readonly [RegExp, string]> = [
  [/\b([a-z][a-z\d+.-]{1,15}:\/\/)(?:[^\s/@]{1,200}@)?([^\s/?#"')]+)[^\s"')]*/gi, '$1$2/…'],
  [/[\p{L}\p{N}._%+-]{1,64}@[\p{L}\p{N}-]{1,63}(?:\.[\p{L}\p{N}-]{1,63})+/gu, '<email>'],
  [/\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b/gi, '<id>'],
  [/\b\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?/g, '<time>'],
  [/\b\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?/g, '<address>'],
  [/(?<![\w:])\[?(?:[\da-f]{0,4}:){2,7}[\da-f]{1,4}\]?(?::\d+)?(?![\w:])/gi, '<address>'],
  [/\b(?:[a-z]{2,8}_(?=[a-z]*[\dA-Z])[a-zA-Z\d]{10,}|(?=[a-zA-Z]*\d)[a-zA-Z\d]{8,}|[a-f]{8,})\b/g, '<id>'],
  // A status or exit code is the cause itself, so it stays.
  [/(?<!\b(?:HTTP|status|code):? \d{0,3})\d+(?:[.,]\d+)*/gi, '<n>'],
  // How long an id happens to be, or whether it has a letter, must not split a group.
  [/<id>|\b[a-zA-Z_]*<n>(?:[a-zA-Z]{0,8}<n>)*[a-f]{0,6}\b|<n>/g, '<n>'],
]

/** The first line of an error with its ids, numbers, times and addresses folded away. */
export function foldMessage(message: string): string {
  const firstLine = message.trim().split('\n', 1)[0]?.slice(0, 300) ?? ''
  return VARYING_PARTS.reduce((text, [part, placeholder]) => text.replace(part, placeholder), firstLine)
}

/** A short name shared by all messages that fold alike. */
export function errorGroupOf(message: string): string {
  const hash = createHash('sha256').update(foldMessage(message)).digest('hex').slice(0, 8)
  // A name of digits alone would pass for a task id in `--ids`.
  return /^\d+$/.test(hash) ? `f${hash.slice(1)}` : hash
}
