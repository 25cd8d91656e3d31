import {createRequire} from 'node:module'
import type Iconv from 'iconv-lite'

export type UnicodeEncoding = 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32le' | 'utf-32be'

// The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
const MARKS: ReadonlyArray<readonly [string, UnicodeEncoding]> = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
]

/** Loads iconv-lite on demand: every command reads `.env`, which is nearly always UTF-8. */
export function iconv(): typeof Iconv {
  return createRequire(import.meta.url)('iconv-lite')
}

/** Returns the encoding that a byte-order mark declares, or undefined if there is no mark. */
export function markedEncoding(head: Buffer): UnicodeEncoding | undefined {
  const start = head.toString('hex', 0, 4)
  return MARKS.find(([mark]) => start.startsWith(mark))?.[1]
}

/** Without a byte-order mark, the positions of zero bytes reveal UTF-16 and UTF-32. UTF-8 text has none. */
export function detectEncoding(head: Buffer): UnicodeEncoding {
  const marked = markedEncoding(head)
  if (marked) return marked
  const sample = head.subarray(0, 1024)
  const zeros = (offset: number, step: number): number =>
    sample.filter((byte, index) => byte === 0 && index % step === offset).length / Math.floor(sample.length / step)
  if (zeros(3, 4) === 1 && zeros(2, 4) > 0.5 && zeros(0, 4) < 0.5) return 'utf-32le'
  if (zeros(0, 4) === 1 && zeros(1, 4) > 0.5 && zeros(3, 4) < 0.5) return 'utf-32be'
  const [even, odd] = [zeros(0, 2), zeros(1, 2)]
  if (odd > 0.3 && even < odd / 4) return 'utf-16le'
  if (even > 0.3 && odd < even / 4) return 'utf-16be'
  return 'utf-8'
}

/** Decodes a whole text in any Unicode encoding. Bytes that do not belong to it become U+FFFD. */
export function decodeUnicode(bytes: Buffer): string {
  const encoding = detectEncoding(bytes)
  const text = encoding === 'utf-8' ? bytes.toString() : iconv().decode(bytes, encoding)
  return text.replace(/^\ufeff+/, '')
}
