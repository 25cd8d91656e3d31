import iconv from 'iconv-lite'
import {expect, test} from 'vitest'
import {readIds} from '../../../src/cli/input/ids.js'
import {endless, inChunks} from './read.js'

test.each([
  [['3,1, 2'], '3 1 2'],
  [['7-9', '8 1'], '7 8 9 1'],
  [['7 - 9;11–12,14..15,'], '7 8 9 11 12 14 15'],
  [['["4","5"]'], '4 5'],
  [['9223372036854775806-9223372036854775807'], '9223372036854775806 9223372036854775807'],
])('%j lists its ids once each, in order', async (values, expected) => {
  expect(await readIds(values)).toEqual(expected.split(' '))
})

test.each(['utf-8', 'utf-16le', 'utf-16be', 'utf-32le'])('standard input is read in %s', async (encoding) => {
  for (const addBOM of [true, false]) {
    const stdin = inChunks(iconv.encode('id\r\n5\r\n\r\n6-7\r\n', encoding, {addBOM}), 3)
    expect(await readIds(['1', '-'], stdin)).toEqual(['1', '5', '6', '7'])
  }
})

test('empty standard input is an empty list', async () => {
  expect(await readIds(['-'], inChunks('\n'))).toEqual([])
})

test.each([
  ['', /No id was given/],
  ['1,x', /"x" is not a task id/],
  ['-3', /"-3" is not a task id/],
  ['1.5', /"1.5" is not a task id/],
  ['1-2-3', /"1-2-3" is not a task id/],
  ['12,034', /digit grouping/],
  ['9-7', /runs backwards/],
  ['9223372036854775808', /not a task id/],
  ['1-100001', /more than 100,000 ids/],
  ['1-9223372036854775807', /more than 100,000 ids/],
])('%j is refused', async (value, message) => {
  await expect(readIds([value])).rejects.toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringMatching(message),
  })
})

test('a range may hold 100,000 ids, and a list ten such ranges', async () => {
  expect(await readIds(['1-100000'])).toHaveLength(100_000)
  await expect(readIds([`${'1-100000,'.repeat(10)}1`])).rejects.toThrow(/More than 1,000,000/)
})

test('a mistake on standard input names its line', async () => {
  await expect(readIds(['-'], inChunks('1\n2 failed\n'))).rejects.toThrow(/line 2: "failed" is not a task id/)
})

test.each(['id\n1,234', '12\n1,234\n', '12\r\n1 234\r\n', '"1,234"', '1\u202f234', "1'234'567"])(
  '%j is not taken for several small ids',
  async (text) => {
    await expect(readIds(['-'], inChunks(text))).rejects.toThrow(/may be one id or several/)
  },
)

test('a list on one line is a list, whatever the lengths of its ids', async () => {
  expect(await readIds(['99,100', '-'], inChunks('98 101\n'))).toEqual(['99', '100', '98', '101'])
  expect(await readIds(['-'], inChunks('["1","234"]'))).toEqual(['1', '234'])
})

test.each(['id,key,status\n1,mail,failed', '[{"id":"1"}]'])(
  'the list %j is refused with the flag to use',
  async (text) => {
    await expect(readIds(['-'], inChunks(text))).rejects.toThrow(/--format ids/)
  },
)

test('endless standard input is refused', async () => {
  await expect(readIds(['-'], endless('', '1\n'))).rejects.toThrow(/larger than 32 MiB/)
})
