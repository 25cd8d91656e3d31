import {describe, expect, test} from 'vitest'
import {createManager, describeEachDatabase, gate, until} from '../support/index.js'
import {applicationKysely, connections, freeSlots, noScans, openShop, placeOrder} from './shop.js'

const range = (length) => Array.from({length}, (_, n) => n)

describeEachDatabase('concurrent transactions', (kind) => {
  test('a repeated unique key leaves the transaction usable, and keeps no slot', async () => {
    const {manager, ran, orders} = await openShop(kind, {poolSize: 3, ...noScans})
    const waiting = await manager.run('ship', 'waiting', {uniqueKey: 'a', delay: '1h'})
    await manager.transaction(async (tx) => {
      expect(await manager.run('ship', 'repeated', {uniqueKey: 'a'})).toBe(waiting)
      const fresh = await manager.run('ship', 'fresh', {uniqueKey: 'b'})
      expect(await manager.run('ship', 'repeated', {uniqueKey: 'b'})).toBe(fresh)
      await placeOrder(tx, 1)
    })
    await manager.idle()
    expect([ran, await orders(), await freeSlots(manager, 4)]).toEqual([['fresh'], [1], 3])
  })

  test('20 enqueues of one unique key give one task, when the first rolls back', async () => {
    const {manager, database} = await openShop(kind, {start: false, transactionPoolSize: 20})
    const [inserted, giveUp] = [gate(), gate()]
    const first = manager.transaction(async () => {
      await manager.run('ship', 'first', {uniqueKey: 'order 1'})
      inserted.open()
      await giveUp
      throw new Error('No')
    })
    await inserted
    const enqueue = (n) => manager.run('ship', n, {uniqueKey: 'order 1'})
    const rest = range(19).map((n) => (n < 16 ? manager.transaction(() => enqueue(n)) : enqueue(n)))
    const blocked = {
      postgres:
        "select count(*) as n from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
      mysql:
        "select count(*) as n from information_schema.processlist where db = database() and command = 'Query' and id <> connection_id()",
    }[kind]
    // The enqueues outside a transaction wait without a connection, and on MySQL one transaction watches from outside.
    if (blocked) await until(async () => (await database.query(blocked))[0].n >= (kind === 'mysql' ? 15 : 16))
    giveUp.open()
    await expect(first).rejects.toThrow('No')
    const ids = await Promise.all(rest)
    const rows = await database.query('select id from tasks')
    expect(rows).toHaveLength(1)
    expect(ids).toEqual(Array(19).fill(String(rows[0].id)))
  })

  describe.each(connections)('on $on', ({lend}) => {
    test('4 producers, 4 workers and a purge on a near-empty table meet no deadlock', async () => {
      const {manager, database, orders} = await openShop(kind, {lend, start: false})
      const [ran, errors] = [[], []]
      const tasks = [
        {key: 'kept', handler: (n) => void ran.push(n)},
        {key: 'cleaned', cleanSucceeded: true, handler: (n, task) => task.transaction(() => void ran.push(n))},
      ]
      // On one SQLite file, the application's own connections would block each other's event loop.
      const source = () => (lend && kind !== 'sqlite' ? applicationKysely(database) : database.url)
      const workers = await Promise.all(
        range(4).map(() => createManager(database, {database: source(), tasks, poolSize: 2})),
      )
      for (const worker of workers) {
        worker.on('error', (event) => errors.push(event))
        await worker.start()
      }
      const producing = Promise.all(
        workers.map(async (producer, which) => {
          for (const n of range(25).map((round) => round * 4 + which)) {
            await producer.transaction(async (tx) => {
              await producer.runWithTx(tx, 'kept', n)
              await placeOrder(tx, n)
              await producer.runWithTx(tx, 'cleaned', n, {uniqueKey: `order ${n}`})
            })
            // SQLite answers at once, so that one producer would otherwise finish before anyone else gets a turn.
            await new Promise(setImmediate)
          }
        }),
      )
      const purger = kind === 'sqlite' ? workers[0] : manager
      const purge = async () => {
        await purger.purge({}, {olderThan: 0})
        return ran.length >= 200
      }
      await Promise.all([producing, until(purge, 'every task to run', {timeout: 150_000})])
      for (const worker of workers) await worker.idle()
      expect(ran.toSorted((a, b) => a - b)).toEqual(range(100).flatMap((n) => [n, n]))
      expect([await orders(), errors]).toEqual([range(100), []])
    }, 180_000)
  })
})

describeEachDatabase(
  'transactions that overlap',
  (kind) => {
    test('a task that commits after later ids have run is run too', async () => {
      const {manager, database, ran} = await openShop(kind)
      const producer = await createManager(database)
      const slow = await database.connect()
      await slow.query('begin')
      const early = await producer.runWithTx(slow.driver, 'ship', 'early')
      for (const id of await producer.runMany('ship', range(5))) await manager.waitFor(id)
      await slow.query('commit')
      await manager.waitFor(early)
      expect(ran).toEqual([...range(5), 'early'])
    })

    test.each(connections)('a deadlock in an enqueue fails the whole transaction, on $on', async ({lend}) => {
      const {manager, orders, stored} = await openShop(kind, {lend, start: false})
      const halfway = [gate(), gate()]
      const outcomes = await Promise.allSettled(
        [0, 1].map((n) =>
          manager.transaction(async (tx) => {
            await placeOrder(tx, n)
            await manager.run('ship', n, {uniqueKey: `key ${n}`})
            halfway[n].open()
            await halfway[1 - n]
            // Swallowed, to show that neither a lone retry nor the rest of the callback commits anything.
            await manager.run('ship', n, {uniqueKey: `key ${1 - n}`}).catch(() => {})
            await manager.run('ship', n).catch(() => {})
          }),
        ),
      )
      const winner = outcomes.findIndex(({status}) => status === 'fulfilled')
      expect(outcomes[1 - winner].reason.code).toBe(kind === 'mysql' ? 'ER_LOCK_DEADLOCK' : '40P01')
      expect([await orders(), await stored()]).toEqual([[winner], [winner, winner, winner]])
    })
  },
  {only: ['postgres', 'mysql']},
)
