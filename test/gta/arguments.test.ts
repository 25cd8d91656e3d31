import {defineTask, JsonText} from 'task-cli'
import {expect, test} from 'vitest'
import {z} from 'zod'
import {openShop} from '../enqueue/shop.js'
import {describeEachDatabase} from '../support/index.js'
import {insertRow} from './support.js'

const UNCHANGED = [
  undefined,
  null,
  false,
  '',
  '{"looks": "like JSON"}',
  'NUL \0, a lone \ud800, a pair 😀, \\ \' " ? $1  ',
  [],
  [1, [2, null]],
  {b: 1, a: {'': 2}},
  JSON.parse('{"__proto__": {"admin": true}}'),
  0.1,
  -0,
  1e300,
  2 ** 60,
  2n ** 63n - 1n,
  {id: -(2n ** 64n)},
  'é'.repeat(1_000_000),
]

const CONVERTED = [
  [new Date(0), '1970-01-01T00:00:00.000Z'],
  [7n, 7],
  [{kept: 1, absent: undefined}, {kept: 1}],
  [new JsonText('{ "price": 1.50 }'), {price: 1.5}],
]

const circular = {}
circular.self = circular

const REFUSED = [
  [new Map([[1, 2]]), 'type Map'],
  [{tags: new Set()}, 'type Set at "tags"'],
  [new Uint8Array(1), 'type Uint8Array'],
  [Promise.resolve(1), 'type Promise'],
  [new Error('No'), 'type Error'],
  [{sum: [Number.NaN]}, 'NaN at "sum.0"'],
  [Number.POSITIVE_INFINITY, 'Infinity'],
  [new Date(Number.NaN), 'an invalid Date'],
  [[undefined], 'undefined at "0"'],
  [{call() {}}, 'a function'],
  [Symbol('s'), 'a symbol'],
  [circular, 'refers to itself'],
  ['x'.repeat(5_000_000), 'larger than 4 MiB'],
]

describeEachDatabase('arguments', (kind) => {
  test('make one round trip, whether the task starts at commit or is claimed', async () => {
    const {manager, ran} = await openShop(kind, {start: false})
    const given = [...UNCHANGED, ...CONVERTED.map(([value]) => value)]
    const expected = [...UNCHANGED, ...CONVERTED.map(([, value]) => value)]
    const ids = await manager.runMany('ship', given)
    await manager.start()
    await manager.idle()
    expect(ran.splice(0)).toStrictEqual(expected)
    for (const value of given) await manager.waitFor(await manager.run('ship', value))
    expect(ran).toStrictEqual(expected)
    expect((await manager.getTask(ids.at(-1))).argumentText).toBe('{ "price": 1.50 }')
  })

  test('are refused before writing where JSON would lose something', async () => {
    const {manager, stored} = await openShop(kind, {start: false})
    for (const [value, cause] of REFUSED) {
      const refusal = {code: 'INVALID_ARGUMENT', message: expect.stringContaining(cause)}
      await expect(manager.run('ship', value)).rejects.toMatchObject(refusal)
      await expect(manager.run('ship', 1, {context: value})).rejects.toMatchObject(refusal)
    }
    expect(await stored()).toEqual([])
  })

  const remind = defineTask({
    key: 'remind',
    argument: z.object({at: z.coerce.date(), times: z.number().default(1)}),
    retryTimes: 3,
    handler: ({at, times}) => [at.getTime(), times],
  })

  test('are checked by the schema when enqueued, and parsed by it for the handler', async () => {
    const slow = {key: 'slow', argument: z.number().refine(async (n) => n > 0, 'Too small'), handler: (n) => n}
    const {manager} = await openShop(kind, {tasks: [remind, slow]})
    for (const task of [remind, 'remind']) {
      await expect(manager.run(task, {at: 0, times: 'two'})).rejects.toThrow(/"remind" does not fit its schema: times/)
    }
    await expect(manager.runMany(slow, [1, 0])).rejects.toThrow(/At index 1.*Too small/)
    expect(await manager.countTasks()).toBe(0)
    expect(await manager.waitFor(await manager.run(remind, {at: new Date(5)}))).toEqual([5, 1])
    expect(await manager.waitFor(await manager.run(slow, 2))).toBe(2)
  })

  test('a bad row fails alone with its data kept, and an unknown key waits untouched', async () => {
    const {manager, database} = await openShop(kind, {tasks: [remind], start: false})
    const add = (key, argument) => insertRow(database, key, 'initialized', argument)
    const [notJson, unfit] = [await add('remind', "{at: 'now'"), await add('remind', '{"at": 0, "times": "two"}')]
    const strangers = [await add('Remind', '{"at": 0}'), await add('remind ', '{"at": 0}'), await add('other', '1')]
    const good = await add('remind', '{"at": 0}')
    const before = await Promise.all(strangers.map((id) => manager.getTask(id)))
    await manager.start()
    await manager.idle()
    expect(await manager.waitFor(good)).toEqual([0, 1])
    const failed = (argumentText, cause) => ({
      status: 'failed',
      attempts: 1,
      argumentText,
      lastError: expect.stringContaining(cause),
    })
    expect(await manager.getTask(notJson)).toMatchObject(failed("{at: 'now'", 'is not JSON'))
    expect(await manager.getTask(unfit)).toMatchObject(failed('{"at": 0, "times": "two"}', 'times'))
    const after = await Promise.all(strangers.map((id) => manager.getTask(id)))
    expect(after).toEqual(before)
    for (const task of after) expect(task).toMatchObject({status: 'initialized', waiting: {reason: 'no-worker'}})
  })
})
