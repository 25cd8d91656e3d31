import {describe, expect, test} from 'vitest'
import {z} from 'zod'
import {endless, read, refusal} from './read.js'

const text = (...lines) => `${lines.join('\n')}\n`
const PEOPLE = [
  {id: '11', name: 'Anna | B'},
  {id: '12', name: '李明'},
]
const PSQL = text(' id |   name   ', '----+----------', ' 11 | Anna | B', ' 12 | 李明', '(2 rows)', '')
const EDGE = '+----+----------+'
const BOX = text(EDGE, '| id | name     |', EDGE, '| 11 | Anna | B |', '| 12 | 李明     |', EDGE)

describe('what a database client prints is read as the table that it is', () => {
  test.each([
    ['psql', PSQL],
    ['psql in German, with timing', `${PSQL.replace('rows', 'Zeilen')}Time: 0,351 ms\n`],
    ['psql without a footer', PSQL.replace('(2 rows)', '')],
    ['psql without borders', text('id   name   ', '-- --------', '11 Anna | B', '12 李明', '(2 rows)')],
    ['psql with Unicode lines', text(' id │   name   ', '────┼──────────', ' 11 │ Anna | B', ' 12 │ 李明', '(2 rows)')],
    ['psql -A -F,', text('id,name', '11,Anna | B', '12,李明', '(2 rows)')],
    [
      'psql -x',
      text('-[ RECORD 1 ]--', 'id   | 11', 'name | Anna | B', '-[ RECORD 2 ]--', 'id   | 12', 'name | 李明', ''),
    ],
    [
      'psql -x in a box',
      text('+-[ RECORD 1 ]----+', '| id   | 11       |', '| name | Anna | B |', '+-[ RECORD 2 ]----+') +
        text('| id   | 12       |', '| name | 李明     |', '+------+----------+'),
    ],
    ['mysql', `${BOX}2 rows in set (0.00 sec)\n\nmysql> `],
    [
      'mysql with \\G',
      text('*** 1. row ***', '  id: 11', 'name: Anna | B', '*** 2. row ***', '  id: 12', 'name: 李明', '2 rows in set'),
    ],
    [
      'sqlite3 -box',
      text('┌────┬──────────┐', '│ id │   name   │', '├────┼──────────┤', '│ 11 │ Anna | B │') +
        text('│ 12 │ 李明       │', '└────┴──────────┘'),
    ],
    ['sqlite3 -column', text('id  name    ', '--  --------', '11  Anna | B', '12  李明      ')],
    ['sqlite3 -line', text('   id = 11', ' name = Anna | B', '', '   id = 12', ' name = 李明')],
    ['Markdown', text('| id | name |', '|--:|:-:|', '| 11 | Anna \\| B |', '|12|李明|')],
    ['Markdown without sides', text('id | name', '--- | ---', '11 | Anna \\| B', '12 | 李明')],
    ['a grid', BOX.replace('| 12', `${EDGE}\n| 12`)],
  ])('%s', async (_, content) => {
    expect(await read(content)).toMatchObject({values: PEOPLE, warnings: []})
    const fromWindows = Buffer.from(`\ufeff${content.replace(/ *\n/g, '\r\n')}`, 'utf16le')
    expect((await read(fromWindows, {fileName: 'people.csv', chunkSize: 7})).values).toEqual(PEOPLE)
  })

  test.each([
    [text(' name ', '------', ' Anna', ' C++', ' ', '(3 rows)'), {}],
    [text(' name ', '------', ' Anna', ' C++', '(2 rows)'), {format: 'csv', headerLine: 1}],
    [text('name', 'Anna', 'C++', '(2 rows)'), {}],
    [text('name', '----', 'Anna', 'C++'), {}],
  ])('a single column has no rule or footer among its rows: %j', async (content, options) => {
    expect((await read(content, options)).values).toEqual([{name: 'Anna'}, {name: 'C++'}])
  })

  test.each([
    text(' note  | n ', '-------+---', ' two  +| 1', ' lines | ', '(1 row)'),
    text('-[ RECORD 1 ]', 'note | two  +', '     | lines', 'n    | 1'),
    text('*** 1. row ***', 'note: two', 'lines', '   n: 1'),
  ])('a value keeps its line break in %j', async (content) => {
    expect((await read(content)).values).toEqual([{note: 'two\nlines', n: '1'}])
  })

  test('a prompt above the table is skipped, with a warning', async () => {
    const {values, lines, warnings} = await read(`shop=> select id, a || b as name from people;\n${PSQL}shop=> `)
    expect({values, lines}).toEqual({values: PEOPLE, lines: [4, 5]})
    expect(warnings).toEqual([expect.stringContaining('Took line 2 as the header')])
  })

  test("mysql's NULL is null, or left out where the schema wants that", async () => {
    const box = BOX.replace('李明', 'NULL')
    expect((await read(box)).values[1]).toEqual({id: '12', name: null})
    const schema = z.object({id: z.number(), name: z.string().optional()})
    expect((await read(box, {schema})).values[1]).toEqual({id: 12})
  })

  test('--format mysql reads the escapes of batch output, which TSV keeps with a warning', async () => {
    const batch = text('a\tb', 'two\\nlines\tNULL', 'C:\\\\new\t"x"')
    expect((await read(batch, {format: 'mysql'})).values).toEqual([
      {a: 'two\nlines', b: null},
      {a: 'C:\\new', b: '"x"'},
    ])
    const {values, warnings} = await read(batch)
    expect(values[0]).toEqual({a: 'two\\nlines', b: 'NULL'})
    expect(warnings).toEqual([expect.stringContaining('--format mysql')])
    expect((await read(batch, {format: 'tsv'})).warnings).toEqual([])
  })

  test.each(['a;b\nx;y', '"a"\t"b"\n"x"\t"y"', BOX])(
    '--format mysql refuses %j, which is another format',
    async (content) => {
      expect(await refusal(content, {format: 'mysql'})).toMatch(/^1: This is not batch output/)
    },
  )

  test('a table inside a quoted cell of a CSV file stays a cell', async () => {
    const note = 'See:\na | b\n--|--\n1 | 2'
    expect((await read(`to,note\nann,"${note}"\n`)).values).toEqual([{to: 'ann', note}])
  })
})

describe('printed output that cannot be read for certain is refused', () => {
  test.each([
    ['a missing row', PSQL.replace(' 12 | 李明\n', ''), /^4: The footer says "\(2 rows\)"/],
    ['a line break in psql -A', text('note', 'two', 'lines', '(1 row)'), /^4: The footer says/],
    ['two results', PSQL + PSQL, /^7: More follows the table/],
    ['two boxes', BOX + BOX, /^8: .*second table/],
    ['a box cut short', BOX.slice(0, -EDGE.length - 1), /^5: The table is not closed/],
    ['a box without a header', text(EDGE, '| 11 | Anna     |', '| 12 | Bo       |', EDGE), /^2: .*column names/],
    ['a line break in a box', BOX.replace('Anna | B', 'two\nlines'), /^4: The line does not fit/],
    [
      'a row of two lines from sqlite3',
      BOX.replace('| 12', `|    | more     |\n${EDGE}\n| 12`),
      /^7: A row here takes several lines/,
    ],
    ['a wrapped value', text(' name ', '------', ' Anna.', '.bel', '(1 row)'), /^3: psql has wrapped/],
    ['psql -t', text(' Anna | Oslo', ' Bo   | Rome'), /^1: .*without their header/],
    ['psql -xA', text('name|Anna', 'city|Oslo', '', 'name|Bo', 'city|Rome'), /^1: .*a name and its value/],
    ['psql -xt', text('name | Anna', '-----+-----', 'name | Bo'), /^1: .*a name and its value/],
    ['records that differ', text('   id = 1', '', ' name = Bo'), /^3: .*same fields/],
    ['sqlite3 -quote', text("'id','name'", "11,'Anna'"), /^1: .*SQL literals/],
    ['sqlite3 -html', text('<TR><TD>a,b</TD>', '<TD>c,d</TD>'), /^1: This is HTML/],
    ['a printed data frame', text('   name  city', '0  Anna  Oslo'), /^1: .*aligned with spaces/],
    ['an underlined title', text('People', '------', 'name,city', 'Anna,Oslo'), /^\d: .*--header-line/],
  ])('%s', async (_, content, expected) => {
    expect(await refusal(content, {format: 'csv'})).toMatch(expected)
  })

  test('an endless line is refused at the limit', async () => {
    const input = endless(' name \n------\n ', 'x')
    expect(await refusal(input)).toMatch(/^3: The line is larger than 4 MiB/)
    expect(input.taken).toBeLessThan(5 * 2 ** 20)
  })
})

describe('--format lines', () => {
  const LINES = {format: 'lines'}

  test('reads a string a line, whatever it looks like', async () => {
    const {values, lines} = await read('\ufeffa@example.com \r\n\r\n007\r\n"x", {y}\\', {...LINES, chunkSize: 2})
    expect({values, lines}).toEqual({values: ['a@example.com', '007', '"x", {y}\\'], lines: [1, 3, 4]})
  })

  test.each(['a@example.com\nb@example.com\n', 'ann\nbob\n'])('is named when the list %j is refused', async (list) => {
    expect(await refusal(list, {fileName: 'list.txt'})).toContain('--format lines')
  })

  test('warns of a heading, and refuses a printed table', async () => {
    expect((await read('email\na@example.com\n', LINES)).warnings).toEqual([expect.stringContaining('heading')])
    expect(await refusal(PSQL, LINES)).toMatch(/This is a table/)
  })
})
