import {sql} from 'kysely'
import {expect, test} from 'vitest'
import {createManager, describeEachDatabase, gate, until} from '../support/index.js'
import {range} from '../support/queue.js'
import {blockingTask, connections, openShop, placeOrder} from './shop.js'

/** Runs `work` in a transaction, and keeps that open until the returned function commits it. */
async function keepOpen(manager, work) {
  const [worked, finish] = [gate(), gate()]
  const outcome = manager.transaction(async (tx) => {
    const result = await work(tx)
    worked.open()
    await finish
    return result
  })
  await Promise.race([worked, outcome])
  return () => {
    finish.open()
    return outcome
  }
}

describeEachDatabase(
  "one caller's open transaction",
  (kind) => {
    test('keeps no slot from other tasks, and does not overfill the pool at its commit', async () => {
      const {block, entered, release} = blockingTask()
      const {manager, ran} = await openShop(kind, {poolSize: 1, tasks: [block]})
      const commit = await keepOpen(manager, () => manager.runMany('ship', range(3)))
      await manager.run('block')
      await entered
      for (const id of await commit())
        expect(await manager.getTask(id)).toMatchObject({status: 'initialized', attempts: 0})
      release.open()
      await manager.idle()
      expect(ran).toEqual(range(3))
    })

    test.each(connections)('holds up only the enqueues of its unique keys, on $on', async ({lend}) => {
      const {manager} = await openShop(kind, {lend, poolSize: 2})
      const uniqueKey = (n) => `account ${n}`
      const commit = await keepOpen(manager, () => manager.runMany('ship', range(20), {uniqueKey, delay: '1h'}))
      const waiters = Promise.all(range(20).map((n) => manager.run('ship', n, {uniqueKey: uniqueKey(n)})))
      await manager.waitFor(await manager.run('ship', 'plain'))
      await manager.waitFor(await manager.run('ship', 'unique', {uniqueKey: 'a'}))
      const held = await commit()
      expect(await waiters).toEqual(held)
    })

    test.each(connections)('holds up only the changes of the tasks that it has locked, on $on', async ({lend}) => {
      const {manager, database} = await openShop(kind, {lend, start: false})
      const [free, ...locked] = await manager.runMany('ship', range(37))
      await database.query(`update tasks set task_status = 'failed' where id <> ${free}`)
      const commit = await keepOpen(manager, (tx) =>
        Promise.all(locked.map((id) => tx.updateTable('tasks').set({priority: 1}).where('id', '=', id).execute())),
      )
      const calls = [
        async (ids) => (await manager.cancel({ids})).changed,
        async (ids) => (await manager.rerun({ids})).changed,
        async (ids) => (await manager.purge({ids, status: 'failed'}, {olderThan: 0})).purged,
      ]
      const waiters = Promise.all(locked.map((id, place) => calls[place % calls.length]([id])))
      // Each round gives the waiters time to reach their rows.
      for (const _ of range(10)) expect(await manager.countTasks({status: 'failed'})).toBe(locked.length)
      expect(await manager.cancel({ids: [free]})).toMatchObject({changed: 1})
      await manager.run('ship', null, {uniqueKey: 'a'})
      await commit()
      expect(await waiters).toEqual(locked.map(() => 1))
    })

    test("that repeats a unique key holds up neither plain enqueues nor the key's holder", async () => {
      const {block, entered, release} = blockingTask()
      const {manager} = await openShop(kind, {tasks: [block]})
      const holder = await manager.run('block', null, {uniqueKey: 'a'})
      await entered
      const commit = await keepOpen(manager, () => manager.run('block', null, {uniqueKey: 'a'}))
      await manager.waitFor(await manager.run('ship'))
      release.open()
      await manager.waitFor(holder)
      expect(await commit()).toBe(holder)
    })

    test('that races others for a new unique key, and then enqueues a plain task, meets no deadlock', async () => {
      const {manager} = await openShop(kind, {start: false})
      for (const round of range(5)) {
        const enqueueBoth = async () => {
          // Each key sorts before the last, and so lies next to the tasks that have none.
          const id = await manager.run('sync', null, {uniqueKey: `key ${9 - round}`})
          await manager.run('ship')
          return id
        }
        expect(new Set(await Promise.all(range(8).map(() => manager.transaction(enqueueBoth)))).size).toBe(1)
      }
    })

    test('gets a new task for a unique key that was freed, by itself or since it began', async () => {
      const {manager, database} = await openShop(kind, {start: false})
      const enqueue = (uniqueKey) => manager.run('ship', null, {uniqueKey})
      const [cancelled, finished] = [await enqueue('a'), await enqueue('b')]
      const ids = await manager.transaction(async () => {
        await manager.countTasks()
        await database.query(`update tasks set task_status = 'succeeded' where id = ${finished}`)
        await manager.cancel({ids: [cancelled]})
        return [await enqueue('a'), await enqueue('b')]
      })
      expect(new Set([cancelled, finished, ...ids]).size).toBe(4)
    })
  },
  {only: ['postgres', 'mysql']},
)

describeEachDatabase(
  'a transaction that waits for a unique key',
  (kind) => {
    test("outlasts InnoDB's limit on lock waits, and holds up no plain enqueue meanwhile", async () => {
      const {manager, database, orders} = await openShop(kind, {start: false})
      const commit = await keepOpen(manager, () => manager.run('ship', 1, {uniqueKey: 'a'}))
      const waiter = manager.transaction(async (tx) => {
        await sql`set innodb_lock_wait_timeout = 1`.execute(tx)
        await placeOrder(tx, 1)
        return manager.run('ship', 2, {uniqueKey: 'a'})
      })
      const waits = async () =>
        (
          await database.query(
            "select 1 from information_schema.processlist where db = database() and info like '%(primary)%share mode'",
          )
        ).length > 0
      await until(waits)
      await manager.run('ship', 'plain')
      await until(async () => !(await waits()))
      await until(waits)
      expect(await commit()).toBe(await waiter)
      expect(await orders()).toEqual([1])
    })

    test.each(connections)('leaves the key free after a deadlock, on $on', async ({lend}) => {
      const {manager, database} = await openShop(kind, {lend, start: false})
      const holds = {a: gate(), b: gate()}
      const enqueueBoth = (first, second) =>
        manager.transaction(async () => {
          await manager.run('ship', null, {uniqueKey: first})
          holds[first].open()
          await holds[second]
          await manager.run('ship', null, {uniqueKey: second})
        })
      const ends = await Promise.allSettled([enqueueBoth('a', 'b'), enqueueBoth('b', 'a')])
      expect(ends.map(({status}) => status).sort()).toEqual(['fulfilled', 'rejected'])
      await manager.cancel({key: 'ship'})
      const other = await createManager(database)
      for (const uniqueKey of ['a', 'b']) await other.run('ship', null, {uniqueKey})
      expect(await other.countTasks({status: 'initialized'})).toBe(2)
    })

    test('keeps its error, and blocks the key for nobody, if its ORM refuses all further statements', async () => {
      const {manager, database} = await openShop(kind, {start: false})
      const connection = await database.connect()
      const deadlock = new Error('Deadlock found')
      let hasEnded = false
      const runSql = async (text) => {
        if (hasEnded) throw new Error('The transaction has been rolled back.')
        if (!/^\s*insert/.test(text)) return connection.query(text)
        hasEnded = true
        await connection.query('rollback')
        throw deadlock
      }
      await connection.query('begin')
      await expect(manager.runWithTx({runSql}, 'ship', 1, {uniqueKey: 'a'})).rejects.toBe(deadlock)
      expect(await manager.getTask(await manager.run('ship', 2, {uniqueKey: 'a'}))).toMatchObject({argument: 2})
    })

    test.each(connections)("leaves the key free after its task's timeout, on $on", async ({lend}) => {
      const enqueue = (_, task) => task.transaction(() => task.run('ship', null, {uniqueKey: 'a'}))
      const {manager, database} = await openShop(kind, {lend, tasks: [{key: 'book', timeout: 300, handler: enqueue}]})
      const other = await createManager(database)
      const commit = await keepOpen(other, () => other.run('ship', 1, {uniqueKey: 'a'}))
      await expect(manager.waitFor(await manager.run('book'))).rejects.toThrow('timed out')
      await manager.waitFor(await commit())
      await manager.waitFor(await other.run('ship', 2, {uniqueKey: 'a'}))
    })
  },
  {only: ['mysql']},
)
