import {MAX_JSON_BYTES} from '../../task/json.js'
import {LineError} from './line-error.js'

export interface Line {
  /** Counted from 1. */
  line: number
  text: string
}

/** Yields every line from `firstLine` on, blank lines too, in batches. */
export async function* readLines(
  chunks: AsyncIterable<string>,
  firstLine = 1,
  maxLength = MAX_JSON_BYTES,
): AsyncGenerator<Line[]> {
  let nextLine = 1
  let unfinished = ''
  for await (const chunk of chunks) {
    const texts = chunk.split('\n')
    texts[0] = unfinished + texts[0]
    unfinished = texts.pop() ?? ''
    yield texts.map((text) => ({line: nextLine++, text})).filter(({line}) => line >= firstLine)
    if (unfinished.length > maxLength)
      throw new LineError(nextLine, `The line is larger than ${maxLength / 2 ** 20} MiB.`)
  }
  if (unfinished !== '' && nextLine >= firstLine) yield [{line: nextLine, text: unfinished}]
}

/** Returns the first `limit` lines that are not blank. */
export function sampleLines(sample: string, limit: number): Line[] {
  const lines = sample.split('\n').map((text, index) => ({line: index + 1, text}))
  return lines.filter(({text}) => text.trim() !== '').slice(0, limit)
}
