import {sql} from 'kysely'
import {describe, expect, test} from 'vitest'
import {describeEachDatabase, gate} from '../support/index.js'
import {connections, freeSlots, noScans, openShop, placeOrder} from './shop.js'

const ignore = () => {}

describeEachDatabase('savepoints', (kind) => {
  describe.each(connections)('on $on', ({lend}) => {
    test('what a nested transaction rolls back never runs, and gives its slots back at once', async () => {
      const {manager, ran, orders, stored} = await openShop(kind, {lend, poolSize: 3, ...noScans})
      await manager.transaction(async (tx) => {
        await manager.runWithTx(tx, 'ship', 'before')
        const nested = manager.transaction(async (inner) => {
          await placeOrder(inner, 1)
          await manager.transaction(() => manager.runMany('ship', ['deep', 'deeper']))
          throw new Error('No')
        })
        await expect(nested).rejects.toThrow('No')
        expect(await freeSlots(manager, 3)).toBe(2)
        await manager.transaction(async (inner) => {
          await placeOrder(inner, 2)
          await manager.runWithTx(inner, 'ship', 'after')
        })
      })
      await manager.idle()
      expect([ran, await stored(), await orders()]).toEqual([['before', 'after'], ['before', 'after'], [2]])
    })

    test('a failed statement in a nested transaction leaves the outer one usable', async () => {
      const {manager, ran, orders} = await openShop(kind, {lend})
      await manager.transaction(async (tx) => {
        await placeOrder(tx, 1)
        await expect(manager.transaction((inner) => placeOrder(inner, 1))).rejects.toThrow(/duplicate|unique/i)
        await manager.run('ship', 1)
      })
      await manager.idle()
      expect([ran, await orders()]).toEqual([[1], [1]])
    })

    test("a rollback to the caller's own savepoint is noticed", async () => {
      const {manager, ran} = await openShop(kind, {lend, poolSize: 4, ...noScans})
      await manager.transaction(async (tx) => {
        await manager.run('ship', 'before')
        await sql`savepoint mine`.execute(tx)
        await manager.runMany('ship', ['undone', 'undone too'])
        await sql`rollback to savepoint mine`.execute(tx)
        // SQLite gives these the ids that were just undone.
        await manager.run('ship', 'after')
        await manager.run('elsewhere', 'not for this worker')
      })
      await manager.idle()
      expect(ran).toEqual(['before', 'after'])
      expect(await freeSlots(manager, 5)).toBe(4)
    })

    test("a nested rollback does not take the outer level's concurrent tasks with it", async () => {
      const {manager, stored} = await openShop(kind, {lend, start: false})
      const opened = gate()
      await manager.transaction((tx) =>
        Promise.allSettled([
          manager.transaction(async () => {
            opened.open()
            await manager.run('ship', 'undone')
            await manager.run('ship', 'undone')
            throw new Error('No')
          }),
          manager.transaction(() => manager.run('ship', 'sibling')),
          opened.then(() => manager.runWithTx(tx, 'ship', 'outer')),
        ]),
      )
      expect(await stored()).toEqual(['sibling', 'outer'])
    })

    test('code that outlives a nested rollback is refused', async () => {
      const {manager, stored} = await openShop(kind, {lend, start: false})
      await manager.transaction(async () => {
        const later = gate()
        let straggler: Promise<string> | undefined
        const nested = manager.transaction(() => {
          straggler = later.then(() => manager.run('ship'))
          throw new Error('No')
        })
        await nested.catch(ignore)
        later.open()
        await expect(straggler).rejects.toMatchObject({code: 'INVALID_STATE'})
      })
      expect(await stored()).toEqual([])
    })

    test.each([true, false])(
      'after a swallowed error, all commits or the call rejects (started: %s)',
      async (start) => {
        const {manager, ran, orders, stored} = await openShop(kind, {lend, start})
        const outcome = manager.transaction(async (tx) => {
          await placeOrder(tx, 1)
          await manager.run('ship', 1)
          await placeOrder(tx, 1).catch(ignore)
        })
        // Only PostgreSQL dooms a transaction for one failed statement.
        const expected = kind === 'postgres' ? [] : [1]
        await (kind === 'postgres' ? expect(outcome).rejects.toThrow(/aborted|rolled back/) : outcome)
        if (start) await manager.idle()
        expect([ran, await orders(), await stored()]).toEqual([start ? expected : [], expected, expected])
      },
    )
  })
})

/** Makes the database itself roll `tx` back: by a conflict clause on SQLite, and by a deadlock on MySQL. */
async function loseTransaction(database, tx) {
  if (database.kind === 'sqlite') return sql`insert or rollback into orders values (1)`.execute(tx)
  const rival = await database.connect()
  await rival.query('begin')
  // InnoDB sacrifices the transaction that has written less.
  await rival.query(`insert into orders values ${Array.from({length: 50}, (_, n) => `(${100 + n})`)}`)
  const waiting = rival.query('insert into orders values (1)').finally(() => rival.query('rollback'))
  try {
    await placeOrder(tx, 100)
  } finally {
    await waiting
  }
}

describeEachDatabase(
  'a transaction that the database rolls back by itself',
  (kind) => {
    test.each([
      {where: 'directly', lend: false, nested: false},
      {where: "directly on the application's Kysely", lend: true, nested: false},
      {where: 'in a nested transaction', lend: false, nested: true},
      {where: "in a nested transaction on the application's Kysely", lend: true, nested: true},
    ])('commits no second half when the error is swallowed $where', async ({lend, nested}) => {
      const {manager, database, ran, orders, stored} = await openShop(kind, {lend})
      const outcome = manager.transaction(async (tx) => {
        await placeOrder(tx, 1)
        const lose = () => loseTransaction(database, tx)
        await (nested ? manager.transaction(lose) : lose()).catch(ignore)
        await placeOrder(tx, 2).catch(ignore)
        await manager.run('ship', 2).catch(ignore)
      })
      await expect(outcome).rejects.toThrow(/deadlock|unique/i)
      await manager.idle()
      expect([ran, await orders(), await stored()]).toEqual([[], [], []])
    })
  },
  {only: ['sqlite', 'mysql']},
)
