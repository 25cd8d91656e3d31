import {gzipSync} from 'node:zlib'
import iconv from 'iconv-lite'
import {describe, expect, test} from 'vitest'
import {read, refusal} from './read.js'

const SAMPLES = {
  csv: 'name,note\nZoë,"two\nlines"\n東京,🙂\n',
  jsonl: '{"name":"Zoë","note":"two\\nlines"}\n{"name":"東京","note":"🙂"}\n',
}
const VALUES = [
  {name: 'Zoë', note: 'two\nlines'},
  {name: '東京', note: '🙂'},
]

describe.each(Object.entries(SAMPLES))('the encoding of %s', (_, sample) => {
  test.each(['utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'])('is detected as %s', async (encoding) => {
    for (const addBOM of [true, false]) {
      for (const lineEnd of ['\n', '\r\n', '\r']) {
        const bytes = iconv.encode(sample.replaceAll('\n', lineEnd), encoding, {addBOM})
        expect(await read(bytes, {chunkSize: 1})).toMatchObject({values: VALUES, readAs: {encoding}})
      }
    }
  })
})

describe('legacy code pages', () => {
  test.each([
    ['windows-1252', 'Zoë’s €5'],
    ['cp1251', 'Москва'],
    ['gbk', '北京'],
    ['shift_jis', '表ソ'],
  ])('%s is refused at its line until it is named', async (encoding, name) => {
    const bytes = iconv.encode(`id,name\r\n1,plain\r\n2,${name}\r\n`, encoding)
    expect(await refusal(bytes)).toMatch(/^3: .*not valid UTF-8.*--encoding/)
    expect((await read(bytes, {encoding, chunkSize: 1})).values[1]).toEqual({id: '2', name})
  })

  test('a byte-order mark outranks the named encoding', async () => {
    expect((await read('\ufeffa,b\né,x', {encoding: 'windows-1252'})).values).toEqual([{a: 'é', b: 'x'}])
  })

  test('UTF-8 with one stray byte is not garbled by naming a code page', async () => {
    const bytes = Buffer.concat([Buffer.from('a,b\nx,Zo\xeb\n', 'latin1'), Buffer.from('y,José\n')])
    expect(await refusal(bytes, {encoding: 'windows-1252'})).toMatch(/^3: This line is in UTF-8/)
  })

  test('an unknown name is refused', async () => {
    expect(await refusal('a,b', {encoding: 'klingon'})).toMatch(/--encoding: "klingon" is not known/)
  })
})

describe('damaged input', () => {
  test('a stray byte far into the file is found at its line', async () => {
    const bytes = Buffer.concat([Buffer.from('{"a":"é"}\n'.repeat(20_000)), Buffer.from('{"a":"\xe9"}', 'latin1')])
    expect(await refusal(bytes)).toMatch(/^20001: .*not valid UTF-8/)
  })

  test('a replacement character that the file really holds is kept', async () => {
    expect((await read('{"a":"\ufffd"}')).values).toEqual([{a: '\ufffd'}])
  })

  test.each([
    ['UTF-8 cut inside a character', Buffer.from('a,b\nx,é').subarray(0, -1), /^2: .*not valid UTF-8/],
    ['UTF-16 cut inside a character', Buffer.from('\ufeffa,b\nx,y', 'utf16le').subarray(0, -1), /^2: .*UTF-16LE/],
    ['a NUL', 'a,b\nx,y\0', /^2: There is a NUL/],
    ['gzip', gzipSync('a,b'), /compressed/],
    ['a workbook', 'PK\x03\x04rest', /Save the sheet as CSV/],
  ])('%s is named', async (_, content, expected) => {
    expect(await refusal(content)).toMatch(expected)
  })
})
