// Control characters, line separators and bidirectional overrides.
const CONTROL = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/u
const CONTROLS = new RegExp(CONTROL, 'gu')
const SHORT_FORMS: Record<string, string> = {'\n': '\\n', '\r': '\\r', '\t': '\\t'}

export function hasControls(text: string): boolean {
  return CONTROL.test(text)
}

/** Returns the text on one line, with control characters escaped as in JSON, so a terminal cannot act on them. */
export function safeText(text: string): string {
  return text.replace(CONTROLS, (one) => SHORT_FORMS[one] ?? `\\u${one.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** Like `safeText`, but keeps line breaks. */
export function safeLines(text: string): string {
  return text.replaceAll('\t', '  ').split(/\r?\n/).map(safeText).join('\n')
}

/** Returns `40,000`. Avoids `Intl`, which takes longer to load than a list takes to print. */
export function formatCount(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',')
}

/** Returns `1 task` or `40,000 tasks`. */
export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`
}
