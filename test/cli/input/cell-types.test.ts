import {describe, expect, test} from 'vitest'
import {z} from 'zod'
import {read, refusal} from './read.js'

/** The same schema with nothing but the Standard Schema interface, answering late. */
const opaque = (schema) => ({
  '~standard': {version: 1, vendor: 'test', validate: async (value) => schema['~standard'].validate(value)},
})

describe.each([
  ['Zod', (schema) => schema],
  ['a bare Standard Schema', opaque],
])('cells under %s', (_, wrap) => {
  const options = (schema) => ({format: 'csv', schema: wrap(schema)})
  const row = (cell) => `k,v\nx,"${cell.replaceAll('"', '""')}"`
  const field = (type) => options(z.object({k: z.string(), v: type}))

  test.each([
    ['01234', z.string(), '"01234"'],
    ['true', z.string(), '"true"'],
    ['12', z.union([z.number(), z.string()]), '"12"'],
    ['12', z.unknown(), '"12"'],
    ['', z.string().optional(), '""'],
    ['1.50', z.number(), '1.50'],
    ['+007', z.number(), '7'],
    ['-.5', z.number(), '-0.5'],
    ['0', z.number(), '0'],
    ['1.5E+3', z.number(), '1.5E+3'],
    ['12345678901234567890', z.bigint(), '12345678901234567890'],
    ['TRUE', z.boolean(), 'true'],
    ['0', z.boolean(), 'false'],
    ['', z.number().nullable(), 'null'],
    ['NULL', z.number().nullable(), 'null'],
    ['["a", 1.0]', z.tuple([z.string(), z.number()]), '["a", 1.0]'],
    ['{"n":1}', z.object({n: z.number()}), '{"n":1}'],
  ])('%j is read as the schema needs it (%#)', async (cell, type, json) => {
    expect((await read(row(cell), field(type))).texts).toEqual([`{"k":"x","v":${json}}`])
  })

  test('an empty cell is left out where the field is optional', async () => {
    expect((await read(row(''), field(z.number().default(3)))).texts).toEqual(['{"k":"x"}'])
  })

  test.each([
    ['', z.number(), /^2: .*Column "v" is empty/],
    ['n/a', z.number(), /Column "v" is "n\/a"/],
    ['0x10', z.number(), /Column "v" is "0x10"/],
    ['1,234.5', z.number(), /decimal point and no grouping/],
    ['3', z.number().min(5), /as a number, Too small/],
    ['12', z.string().min(5), /as text, Too small/],
  ])('%j is refused with its column (%#)', async (cell, type, expected) => {
    expect(await refusal(row(cell), field(type))).toMatch(expected)
  })

  test('1.234 between semicolons could be a thousand, and is refused', async () => {
    expect(await refusal('k;v\nx;1.234', field(z.number()))).toMatch(/^2: .*"1.234".*no grouping/)
    expect((await read('k;v\nx;1.25', field(z.number()))).values).toEqual([{k: 'x', v: 1.25}])
  })

  test('each row of a union gets its own types, and keeps what text it can', async () => {
    const zip = z.union([z.string(), z.number()])
    const members = [
      z.object({zip, kind: z.literal('count'), v: z.number(), on: z.boolean()}),
      z.object({zip, kind: z.literal('code'), v: z.string(), on: z.boolean()}),
    ]
    for (const schema of [z.union(members), z.discriminatedUnion('kind', members)]) {
      expect((await read('zip,kind,v,on\n012,count,7,true\n012,code,7,no', options(schema))).values).toEqual([
        {zip: '012', kind: 'count', v: 7, on: true},
        {zip: '012', kind: 'code', v: '7', on: false},
      ])
    }
  })

  test('columns find their fields in any letter case, below any title', async () => {
    const schema = z.object({firstName: z.string(), age: z.number()})
    const {values} = await read('Staff\nMade by,the office\nFirst Name,AGE\nAnn,30', options(schema))
    expect(values).toEqual([{firstName: 'Ann', age: 30}])
  })

  test('what surrounds a table is named, not the cells that it spoils', async () => {
    expect(await refusal('```\nk,v\nx,1\n```', field(z.number()))).toMatch(/^1: .*code fence/)
    expect(await refusal('k,v\nx,1\nTotal,$1', field(z.number()))).toMatch(/^3: .*looks like totals/)
    expect(await refusal(row('01.02.2024'), field(z.iso.date()))).not.toMatch(/decimal point/)
  })

  test('a missing column is named', async () => {
    expect(await refusal('k,w\nx,1', field(z.number()))).toMatch(/no column "v" among "k", "w"/)
  })
})

test('a column that the schema would drop gets a warning', async () => {
  const schema = z.object({to: z.string(), subject: z.string().optional()})
  const {warnings} = await read('to,subjct\nann,hi', {schema})
  expect(warnings).toEqual([`The task's schema has no field "subjct". Did you mean "subject"?`])
})
