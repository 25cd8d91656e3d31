import fc from 'fast-check'
import {describe, expect, test} from 'vitest'
import {endless, read, refusal} from './read.js'

const CSV = {fileName: 'people.csv'}
const BODY = 'name,zip,city\nAnn,01234,Oslo\nBob,99,Rome\n'
const PEOPLE = [
  {name: 'Ann', zip: '01234', city: 'Oslo'},
  {name: 'Bob', zip: '99', city: 'Rome'},
]

describe('a table as people save it', () => {
  test.each([
    ['clean', BODY],
    ['semicolons', BODY.replaceAll(',', ';')],
    ['tabs', BODY.replaceAll(',', '\t')],
    ['pipes', BODY.replaceAll(',', '|')],
    ['spaces around cells', BODY.replaceAll(',', ' , ')],
    ['every cell in quotes', BODY.replace(/\w+/g, '"$&"')],
    ['an empty last column', BODY.replaceAll('\n', ',\n')],
    ['an empty first column', BODY.replace(/^\w/gm, ',$&')],
    ['blank rows', `\n${BODY.replaceAll('\n', '\n\n  \n,,\n')}`],
    ['a separator line for Excel', `sep=:\n${BODY.replaceAll(',', ':')}`],
  ])('%s', async (_, content) => {
    expect(await read(content, CSV)).toMatchObject({values: PEOPLE, warnings: []})
    expect((await read(content)).values).toEqual(PEOPLE)
  })

  test.each([
    ['Customers\n\n', 3],
    ['Customers,,\n', 2],
    ['Customers,,\n,,\n', 3],
    ['#TYPE Selected.User\n', 2],
    ['# Exported: today\n# By: the shop\n', 3],
    ['# Exported: today, at noon, by the shop, in full\n', 2],
  ])('the title %j is skipped, with a warning', async (title, line) => {
    const {values, lines, warnings} = await read(title + BODY, CSV)
    expect(values).toEqual(PEOPLE)
    expect(lines).toEqual([line + 1, line + 2])
    expect(warnings).toEqual([expect.stringContaining(`Took line ${line} as the header`)])
  })

  test.each([
    ['a decimal comma', 'item;price\nnut;1,5\nbolt;2,5', {item: 'nut', price: '1,5'}],
    ['lists in cells', 'id,tags\n1,a;b;c\n2,d;e;f', {id: '1', tags: 'a;b;c'}],
    ['one column', 'note\nsoon; maybe\nnever\nlater', {note: 'soon; maybe'}],
    ['quoted spaces', 'a,b\n" x ",""', {a: ' x ', b: ''}],
    ['an inch mark', 'a,b\n5" pipe,x', {a: '5" pipe', b: 'x'}],
    ['empty cells between tabs', 'a\tb\tc\n\t"x"\t', {a: '', b: 'x', c: ''}],
    ['JSON between tabs', 'a\tb\n{"k":"v","l":1}\tx', {a: '{"k":"v","l":1}', b: 'x'}],
    ['a column named #', '#,name\n1,Ann', {'#': '1', name: 'Ann'}],
    ['a missing value in the first row', 'name,age\nAnn,?\nBob,3\nCy,4', {name: 'Ann', age: '?'}],
    ['a quotation over two lines', 'a,b\n"""One\ntwo""",x', {a: '"One\ntwo"', b: 'x'}],
  ])('%s', async (_, content, first) => {
    expect((await read(content, CSV)).values[0]).toEqual(first)
  })

  test.each([
    'Customer export\nto\na@example.com\nb@example.com',
    'Order ids\nid\n1',
    'Customers, March\nto,name\na@example.com,Ann',
    'Report;March\nto;name\na@example.com;Ann',
    '#TYPE Selected.User\r\n"to"\r\n"a@example.com"',
  ])('a title as wide as the table is not taken for its header: %j', async (content) => {
    await expect(read(content, CSV)).rejects.toThrow(/below a title. If it is, pass --header-line 2/)
  })

  test('any column name is only a name', async () => {
    expect((await read('__proto__,"a""b"\nx,y', CSV)).texts).toEqual(['{"__proto__":"x","a\\"b":"y"}'])
  })

  test('quoted cells come back as they were, each row with its line', async () => {
    const cell = fc.string({unit: fc.constantFrom(...'xy ,;\t"\n\\é')})
    const rows = fc.array(fc.tuple(cell, cell), {minLength: 1, maxLength: 5})
    const property = fc.asyncProperty(rows, fc.constantFrom(',', ';', '\t'), async (pairs, delimiter) => {
      const lines = pairs.map((pair) => ['k', ...pair].map((text) => `"${text.replaceAll('"', '""')}"`).join(delimiter))
      const result = await read([['k', 'a', 'b'].join(delimiter), ...lines].join('\n'), {...CSV, chunkSize: 3})
      expect(result.values).toEqual(pairs.map(([a, b]) => ({k: 'k', a, b})))
      expect(result.lines).toEqual(
        lines.map((_, index) => ['', ...lines.slice(0, index)].join('\n').split('\n').length + 1),
      )
    })
    await fc.assert(property, {seed: 1, numRuns: 300})
  })
})

describe('the index of pandas and the row names of R', () => {
  test.each([
    ['pandas', ',name,zip,city\n0,Ann,01234,Oslo\n7,Bob,99,Rome\n'],
    ['write.csv', '"","name","zip","city"\n"1","Ann","01234","Oslo"\n"2","Bob",99,"Rome"\n'],
    ['write.csv2 with words', '"";"name";"zip";"city"\n"a";"Ann";"01234";"Oslo"\n"b";"Bob";99;"Rome"\n'],
    ['write.table', '"name" "zip" "city"\n"1" "Ann" "01234" "Oslo"\n"2" "Bob" 99 "Rome"\n'],
    ['write.table with tabs', 'name\tzip\tcity\n1\tAnn\t01234\tOslo\n2\tBob\t99\tRome\n'],
  ])('are skipped with a note: %s', async (_, content) => {
    expect(await read(content)).toMatchObject({values: PEOPLE, warnings: [expect.stringMatching(/Skipped the first/)]})
  })

  test.each([
    [',name\na@example.com,Ann\n', /^2: Column 1 holds "a@example.com" but has no name/],
    ['amount\n1,5\n2,5\n', /^2: The row has 2 cells/],
  ])('are not confused with the data in %j', async (content, expected) => {
    expect(await refusal(content, CSV)).toMatch(expected)
  })
})

describe('a table that is in doubt', () => {
  test.each([
    ['no header', 'a@example.com,Ann\nb@example.com,Bob', /^1: .*"a@example.com" looks like a value/],
    ['a title right above', `Customers\n${BODY}`, /^2: .*If line 1 is a title, pass --header-line/],
    ['commas in one column', 'name\nSmith, John\nDoe, Jane', /^2: The row has 2 cells/],
    ['group names', `Who,,Where\n${BODY}`, /^2: .*no name on line 1.*--header-line/],
    ['a name for every group', 'Who,When,Size\nname,day,kg\nAnn,2024-01-02,5\nBob,2024-01-03,6', /^2: .*second header/],
    ['units', 'name,weight\n,kg\nAnn,60\nBob,70', /^2: .*row of units/],
    ['totals', `${BODY}Total,1333,\n`, /^4: .*looks like totals/],
    ['joined files', `${BODY}\ufeff${BODY}`, /^4: This row repeats the header/],
    ['a short row', `${BODY}\nCy,3`, /^5: The row has 2 cells, but the header on line 1 has 3/],
    ['a long row', `${BODY}Doe, Cy,3,Bern`, /^4: The row has 4 cells/],
    ['a wider table below', 'a,b\nc,d\n\nx,y,z\nu,v,w', /^4: The row has 3 cells/],
    ['a column without a name', 'a,,c\nx,y,z', /^2: Column 2 holds "y" but has no name/],
    ['a name used twice', 'a,b,a\nx,y,z', /^1: Two columns are named "a"/],
    ['a quote left open', `${BODY}\n\n"Cy,3,Bern\nDi,4,Riga\n`, /^6: A quote is not closed/],
    ['a quote left open until the next', 'a,b\nx,"one\ny,"two"\nz,three', /^2: A quote is not closed/],
    ['two delimiters', 'a,b;c\nd,e;f', /"," or by ";".*--delimiter/],
    ['a code fence', `\`\`\`csv\n${BODY}\`\`\``, /^1: .*code fence/],
    ['JSON', '[{"a":1,"b":2}]', /holds JSON/],
  ])('%s is refused with its cause', async (_, content, expected) => {
    expect(await refusal(content, CSV)).toMatch(expected)
  })

  test('a plain list does not lose its first entry as a header', async () => {
    expect(await refusal('ann\nbob\n')).toMatch(/format is not clear/)
    expect((await read('name\nbob\n', {format: 'csv'})).values).toEqual([{name: 'bob'}])
  })

  test('options settle the doubt', async () => {
    expect((await read(`A "title\n${BODY}`, {headerLine: 2})).values).toEqual(PEOPLE)
    expect((await read('k,2024\ntotal,5', {headerLine: 1})).values).toEqual([{k: 'total', 2024: '5'}])
    expect((await read('a,b;c\nd,e;f', {delimiter: 'semicolon'})).values).toEqual([{'a,b': 'd,e', c: 'f'}])
  })

  test('a header line beyond the sample or on a blank line is not guessed at', async () => {
    expect(await refusal(BODY, {headerLine: 9})).toMatch(/^9: .*no header/)
    expect(await refusal(`Title\n\n${BODY}`, {headerLine: 2})).toMatch(/^2: .*no header/)
  })

  test.each([
    ['"', 'x\n'],
    ['', ','],
  ])('an endless row (%j then %j) is refused at the limit', async (start, filler) => {
    const input = endless(BODY + start, filler)
    expect(await refusal(input, CSV)).toMatch(/^4: The row is larger than 4 MiB/)
    expect(input.taken).toBeLessThan(5 * 2 ** 20)
  })
})
