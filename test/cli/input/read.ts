import {toJsonText} from '../../../src/cli/input/json-records.js'
import {readRecords} from '../../../src/cli/input/records.js'

export async function* inChunks(content, size = 65_536) {
  const bytes = Buffer.from(content)
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
}

/** Reads text, bytes or a stream to its end. */
export async function read(content, {chunkSize, ...options} = {}) {
  const warnings = []
  const bytes = content[Symbol.asyncIterator] ? content : inChunks(content, chunkSize)
  const {batches, readAs} = await readRecords(bytes, {warn: (message) => warnings.push(message), ...options})
  const records = []
  for await (const batch of batches) {
    for (const record of batch) records.push({line: record.line, text: toJsonText(record).text})
  }
  const texts = records.map(({text}) => text)
  return {texts, values: texts.map((text) => JSON.parse(text)), lines: records.map(({line}) => line), warnings, readAs}
}

/** The refusal as `line: message`. */
export function refusal(content, options) {
  return read(content, options).then(
    ({texts}) => Promise.reject(new Error(`Accepted as ${texts.join(' ')}`)),
    (error) => (error.code?.startsWith('INVALID_') ? `${error.line ?? '-'}: ${error.message}` : Promise.reject(error)),
  )
}

/** An input without end, which counts how much of it was taken. */
export function endless(start, filler) {
  const chunk = Buffer.from(filler.repeat(Math.ceil(65_536 / filler.length)))
  return {
    taken: 0,
    async *[Symbol.asyncIterator]() {
      yield Buffer.from(start)
      for (;;) {
        this.taken += chunk.length
        yield chunk
      }
    },
  }
}
