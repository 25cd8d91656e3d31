import fc from 'fast-check'
import {describe, expect, test} from 'vitest'
import {endless, read, refusal} from './read.js'

describe('JSON input', () => {
  test('keeps each element of an array as it was written', async () => {
    const elements = ['{"n": 12345678901234567890.10}', '1e400', '"a,]\\"\\\\"', '[ 1,\n 2 ]', 'null', '-0']
    const {texts, lines} = await read(`[\n${elements.join(' ,\n')}]`)
    expect(texts).toEqual(elements)
    expect(lines).toEqual([2, 3, 4, 5, 7, 8])
  })

  test.each([
    ['one value', '{\n "a": [1]\n}\n', {}, ['{\n "a": [1]\n}']],
    ['one string', '"hello"', {}, ['"hello"']],
    ['lines among blank ones', '\n{"a":1}\n  \n{"a":2}', {}, ['{"a":1}', '{"a":2}']],
    ['numbers, one a line', '1\n2\n3', {}, ['1', '2', '3']],
    ['indented values in a row', '{\n"a":1\n}\n{\n"a":2\n}', {}, ['{\n"a":1\n}', '{\n"a":2\n}']],
    ['joined files with their marks', '\ufeff{"a":1}\n\ufeff{"a":2}', {}, ['{"a":1}', '{"a":2}']],
    ['arrays as arguments', '[1,2]\n[3]', {fileName: 'a.JSONL'}, ['[1,2]', '[3]']],
    ['one array as an argument', '[1,2]', {format: 'jsonl'}, ['[1,2]']],
    ['an empty array', ' [ ] ', {}, []],
    ['nothing', '', {}, []],
  ])('reads %s', async (_, content, options, expected) => {
    expect((await read(content, options)).texts).toEqual(expected)
  })

  test('gives the same records wherever the chunks are cut', async () => {
    const values = fc.array(fc.jsonValue({stringUnit: 'binary', maxDepth: 3}), {maxLength: 6})
    const property = fc.asyncProperty(
      values,
      fc.integer({min: 1, max: 9}),
      fc.boolean(),
      async (list, size, isArray) => {
        const texts = list.map((value) => JSON.stringify(value, null, 1))
        const content = (isArray ? `[${texts.join(',')}]` : texts.join('\n')).replaceAll('\n', '\r\n')
        expect((await read(content, {chunkSize: size, format: isArray ? 'json' : 'jsonl'})).texts).toEqual(texts)
      },
    )
    await fc.assert(property, {seed: 1, numRuns: 200})
  })

  test('refuses an array cut short at any point', async () => {
    const whole = '[{"a":"x]"},12,[true]]'
    for (let length = 1; length < whole.length; length++) {
      expect(await refusal(whole.slice(0, length))).toMatch(/^1: .*not closed/)
    }
  })

  test.each([
    ['[1,\n2,\n]', /^3: .*no comma after the last/],
    ['[1\n2]', /^2: A comma or "]" is missing/],
    ['[1,\n,2]', /^2: A value is missing/],
    ['{"a":1},\n{"a":2}', /^1: "," follows a complete value/],
    ['{"a":1}\n{"a":2\n{"a":3}', /^2: .*not closed/],
    ['{"a":1}\n{"a":"x}\n{"a":3}', /^2: A string is not closed/],
    ['[{\n"a":1,\n"b":2\n"c":3}]', /^4: The argument is not valid JSON/],
    ['{"a":1}\n{"a":NaN}', /^2: The argument is not valid JSON/],
    ['1\n007', /^2: The argument is not valid JSON/],
    ['// list\n[1]', /^1: JSON has no comments/],
    ['```json\n[1]\n```', /^1: .*code fence/],
    ['[1]\n[2]', /^2: .*--format jsonl/],
  ])('names the line and the cause in %j', async (content, expected) => {
    expect(await refusal(content)).toMatch(expected)
  })

  test('asks what one array in a JSON Lines file means', async () => {
    expect(await refusal('[{"a":1},{"a":2}]\n', {fileName: 'a.jsonl'})).toMatch(/--format json .*--format jsonl/)
  })

  test('takes an argument right at each limit, and none beyond', async () => {
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth)
    const sized = (bytes) => `"${'é'.repeat(bytes / 2 - 1)}"`
    expect((await read(`[${nested(100)},${sized(4 * 2 ** 20)}]`)).texts).toHaveLength(2)
    expect(await refusal(`[${nested(101)}]`)).toMatch(/more than 100 levels/)
    expect(await refusal(`[1,\n${sized(4 * 2 ** 20 + 2)}]`)).toMatch(/^2: .*larger than 4 MiB/)
  })

  test.each([
    ['{"a":1}\n{"a":"', 'x', /^2: .*larger than 4 MiB/],
    ['[', '1', /^1: .*larger than 4 MiB/],
    ['[', '[', /^1: .*more than 100 levels/],
  ])('stops reading an endless %j at the limit', async (start, filler, expected) => {
    const input = endless(start, filler)
    expect(await refusal(input)).toMatch(expected)
    expect(input.taken).toBeLessThan(5 * 2 ** 20)
  })
})
