import fc from 'fast-check'
import {describe, expect, test} from 'vitest'
import {z} from 'zod'
import {read, refusal} from './read.js'

describe('an export that wraps its records', () => {
  test.each([
    ['{"users":[{"to":"a"}]}', '--records users.'],
    ['{"emails":["a","b"]}', '--records emails.'],
    ['{"total":1,"data":{"all users":[{"to":"a"}]}}', "--records 'data.all users'"],
    ['[{"results":[{"to":"a"}],"success":true}]', '--records results'],
    ['{"to":{"0":"a","1":"b"}}', 'orient="records"'],
  ])('%s is one task, with a warning', async (content, advice) => {
    const {values, warnings} = await read(content)
    expect(values).toEqual([JSON.parse(content)].flat())
    expect(warnings).toEqual([expect.stringContaining(advice)])
  })

  test.each([
    ['a list of tags', '{"to":"a","tags":["x"]}', {}],
    ['one of several records', '{"items":[{}]}\n{"items":[{}]}', {chunkSize: 1}],
    ["a field of the task's schema", '{"items":[{}]}', {schema: z.object({items: z.array(z.any())})}],
    ['--format jsonl', '{"items":[{}]}', {format: 'jsonl'}],
  ])('there is no warning for %s', async (_, content, options) => {
    expect((await read(content, options)).warnings).toEqual([])
  })
})

describe('--records', () => {
  test('keeps each element as written, with its line, from every page', async () => {
    const pages = '{"x":{"users":[0]},"note":"users","us\\u0065rs":[\n1.10,\n{"users":[]}]}\n{"users":["]"]}'
    expect(await read(pages, {records: 'users'})).toMatchObject({
      texts: ['1.10', '{"users":[]}', '"]"'],
      lines: [2, 3, 4],
    })
  })

  test('finds the array among any other members, wherever the chunks are cut', async () => {
    const value = fc.jsonValue({stringUnit: 'binary', maxDepth: 2})
    const property = fc.asyncProperty(
      value,
      fc.array(value),
      fc.integer({min: 1, max: 9}),
      async (other, list, size) => {
        const content = JSON.stringify({other, data: {other, list, after: other}})
        const {texts} = await read(content, {records: 'data.list', chunkSize: size})
        expect(texts).toEqual(list.map((element) => JSON.stringify(element)))
      },
    )
    await fc.assert(property, {seed: 1, numRuns: 100})
  })

  test.each(['', '{"users":[]}'])('finds no records in %j', async (content) => {
    expect((await read(content, {records: 'users'})).texts).toEqual([])
  })

  test('reads a wrapper that is larger than one argument may be', async () => {
    const content = JSON.stringify({users: Array(5000).fill('x'.repeat(1000))})
    expect(await refusal(content)).toMatch(/larger than 4 MiB.*--records/)
    expect((await read(content, {records: 'users'})).texts).toHaveLength(5000)
  })

  test.each([
    ['{"user":[1]}', /^1: .*no array "users". Did you mean "user"/],
    ['{"users":[1]}\n{"error":"rate limit"}', /^2: .*no array "users"/],
    ['{"users":[1],\n"next":', /^2: .*cut short/],
    ['{"users":[1,\n]}', /^2: .*no comma after the last/],
    ['[1,2]', /needs an object/],
    ['to,name', /^1: .*needs a JSON object/],
  ])('refuses %j with its cause', async (content, expected) => {
    expect(await refusal(content, {records: 'users'})).toMatch(expected)
  })
})
