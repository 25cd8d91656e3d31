import {expect, test} from 'vitest'
import {describeEachDatabase} from '../support/index.js'
import {openShop, placeOrder} from './shop.js'

const range = (length) => Array.from({length}, (_, n) => n)

/** Makes the database refuse the task whose argument is "bad". */
function refuseBad({kind, query}) {
  if (kind !== 'sqlite') return query(`alter table tasks add constraint not_bad check (argument <> '"bad"')`)
  return query(`create trigger refuse before insert on tasks when new.argument = '"bad"'
    begin select raise(abort, 'not_bad'); end`)
}

describeEachDatabase('enqueueing in bulk', (kind) => {
  test('70,000 tasks in one call get their ids in input order', async () => {
    const {manager, database} = await openShop(kind, {start: false})
    const ids = await manager.runMany('ship', range(70_000))
    const rows = await database.query('select id, argument from tasks order by id')
    expect(rows.length).toBe(70_000)
    expect(rows.filter((row, n) => String(row.id) !== ids[n] || row.argument !== String(n))).toEqual([])
  })

  test('an empty list adds nothing', async () => {
    const {manager, stored} = await openShop(kind)
    expect(await manager.runMany('ship', [])).toEqual([])
    expect(await manager.transaction((tx) => manager.runManyWithTx(tx, 'ship', []))).toEqual([])
    expect(await stored()).toEqual([])
  })

  test('one bad argument adds nothing, and is named by its place', async () => {
    const {manager, stored} = await openShop(kind)
    await expect(manager.runMany('ship', [...range(69_999), Number.NaN])).rejects.toThrow('At index 69999')
    expect(await stored()).toEqual([])
  })

  test('a refusal by the database midway adds nothing, inside a transaction too', async () => {
    const {manager, database, ran, orders, stored} = await openShop(kind)
    await refuseBad(database)
    const list = [...range(4500), 'bad']
    await expect(manager.runMany('ship', list)).rejects.toThrow('not_bad')
    await manager.transaction(async (tx) => {
      await expect(manager.runManyWithTx(tx, 'ship', list)).rejects.toThrow('not_bad')
      await placeOrder(tx, 1)
    })
    await manager.idle()
    expect([ran, await stored(), await orders()]).toEqual([[], [], [1]])
  })

  test('of concurrent single runs, the one that the database refuses fails alone', async () => {
    const {manager, database, stored} = await openShop(kind, {start: false})
    await refuseBad(database)
    const outcomes = await Promise.allSettled([...range(5), 'bad', 5].map((argument) => manager.run('ship', argument)))
    expect(outcomes.map(({status}) => status === 'fulfilled')).toEqual([true, true, true, true, true, false, true])
    expect((await stored()).sort()).toEqual(range(6))
  })
})
