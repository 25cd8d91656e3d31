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

test.each(['ID  KEY   STATUS\n1   mail  failed', '[{"id":"1"}]'])(
  'the list %j is refused with the flag to use',
  async (text) => {
    await expect(readIds(['-'], inChunks(text))).rejects.toThrow(/--format ids/)
  },
)

test.each([
  ['CSV', 'key,id,attempts\nmail,11,3\nmail,12,1\n'],
  ['CSV with the ids first', 'id,attempts\n11,3\n12,1\n'],
  ['a spreadsheet', '\ufeffsep=;\r\n"Attempts";"Task ID"\r\n3;11\r\n1;12\r\n;\r\n'],
  ['mysql --batch', 'id\tattempts\n11\t3\n12\t1\n'],
  ['psql', ' id \n----\n 11\n 12\n(2 rows)\n\n'],
  ['psql with two columns', ' n | id \n---+----\n 3 | 11\n 1 | 12\n(2 rows)\n'],
  ['psql -A', 'id\n11\n12\n(2 rows)\n'],
  ['psql -x', '-[ RECORD 1 ]\nid | 11\nn  | 3\n-[ RECORD 2 ]\nid | 12\nn  | 1\n'],
  ['psql -t', ' 11\n 12\n\n'],
  ['a box', '+----+\n| id |\n+----+\n| 11 |\n| 12 |\n+----+\n2 rows in set (0.00 sec)\n'],
  ['pandas', ',id\n0,11\n1,12\n'],
  ['R', '"","id"\n"1",11\n"2",12\n'],
  ['an indented JSON array', '[\n  11,\n  12\n]\n'],
  ['a column with commas', '11,\n12,\n'],
  ['a list after its heading', 'ids,11,12\n'],
])('the ids are taken from %s', async (_, text) => {
  expect(await readIds(['-'], inChunks(text))).toEqual(['11', '12'])
})

test.each([' id \n----\n(0 rows)\n', '(0 rows)\n', 'Empty set (0.00 sec)\n', 'id,key\n'])(
  'the empty result %j is an empty list',
  async (text) => {
    expect(await readIds(['-'], inChunks(text))).toEqual([])
  },
)

test.each([
  '11\t3\n12\t1\n',
  '11\t3\n',
  '11 3\n12 1\n',
  '11,3\n12,\n',
  '11;3\r\n12;1\r\n',
  '11   3\n12\n',
  'id\n11 3\n',
  '"id"\n"1" 11\n',
  '[[11,3],[12,1]]',
  '[1] 11 12\n',
])('the second column of %j is not taken for more ids', async (text) => {
  await expect(readIds(['-'], inChunks(text))).rejects.toThrow(/line \d: .* looks like a row of a table/)
})

test('a table is no list as the value of --ids either', async () => {
  await expect(readIds(['11\t3\n12\t1'])).rejects.toThrow(/--ids, line 1: .* row of a table/)
})

test('a list may go over several lines', async () => {
  expect(await readIds(['-'], inChunks('1,2 7-8\n4\n'))).toEqual(['1', '2', '7', '8', '4'])
})

test.each([
  [' count \n-------\n     5\n(1 row)\n', /no column headed "id" among "count"/],
  ['id,task_id\n1,11\n', /Both "id" and "task_id"/],
  ['id,key\n11,a\n,b\n', /line 3: The row has no id/],
  ['id,key\n"1,234",a\n', /line 2: .*digit grouping/],
  ['id,key\n11,a,b\n', /line 2: The row has 3 cells, but the header on line 1 has 2\.$/],
  [' id \n----\n 11\n(2 rows)\n', /line 4: The footer says/],
  ['0f29a634\n', /"0f29a634" is an error group.*--error-group 0f29a634/],
])('%j is refused with its cause', async (text, message) => {
  await expect(readIds(['-'], inChunks(text))).rejects.toThrow(message)
})

test('endless standard input is refused', async () => {
  await expect(readIds(['-'], endless('', '1\n'))).rejects.toThrow(/larger than 32 MiB/)
})
