import {sql} from 'kysely'
import {describe, expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {connections, openShop, placeOrder} from './shop.js'

const never = () => new Promise(() => {})

/** A shop whose task `book` writes order 1 in `task.transaction`, and then gets stuck in `wait`. */
async function stuckShop(kind, {lend, wait, definition = {}, leaves = false}) {
  const [written, ended] = [gate(), gate()]
  const handler = async (_, task) => {
    const transaction = task.transaction(async (tx) => {
      await placeOrder(tx, 1)
      await task.run('ship')
      written.open()
      await wait(tx)
    })
    await Promise.race([transaction.then(ended.open, ended.open), ...(leaves ? [written] : [])])
  }
  const tasks = [{key: 'book', handler, ...definition}]
  const shop = await openShop(kind, {lend, tasks, transactionPoolSize: 1, leaseTimeout: '5s'})
  return {
    ...shop,
    written,
    /** The same order again needs both the row's lock and the pool's one connection. */
    async expectFreed() {
      expect(await ended).toMatchObject({code: 'STALE_ATTEMPT'})
      await shop.manager.transaction((tx) => placeOrder(tx, 1))
      expect([await shop.orders(), await shop.manager.countTasks({key: 'ship'})]).toEqual([[1], 0])
    },
  }
}

describeEachDatabase('a task.transaction that never returns', (kind) => {
  describe.each(connections)('on $on', ({lend}) => {
    test('is rolled back by the timeout', async () => {
      const shop = await stuckShop(kind, {lend, wait: never, definition: {timeout: 500}})
      await shop.manager.run('book')
      await shop.expectFreed()
    })

    test('is rolled back when its handler ends without it', async () => {
      const shop = await stuckShop(kind, {lend, wait: never, leaves: true})
      await shop.manager.run('book')
      await shop.expectFreed()
    })
  })
})

describeEachDatabase(
  'a task.transaction that waits for a lock',
  (kind) => {
    const waiting = {
      postgres: "select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
      mysql:
        "select 1 from information_schema.processlist where db = database() and info like '%values (2)' and id <> connection_id()",
    }[kind]
    const endings = {
      'a cancel': ({manager}, id) => manager.cancel({ids: [id]}),
      'the loss of its task': ({database}, id) =>
        database.query(`update tasks set attempts = 2, task_status = 'failed', worker_id = null where id = ${id}`),
    }

    describe.each(connections)('on $on', ({lend}) => {
      test.each(Object.entries(endings))('is rolled back by %s, while that lock is still held', async (_, end) => {
        const shop = await stuckShop(kind, {lend, wait: (tx) => sql`insert into orders values (2)`.execute(tx)})
        const rival = await shop.database.connect()
        await rival.query('begin')
        await rival.query('insert into orders values (2)')
        const id = await shop.manager.run('book')
        await until(async () => (await shop.database.query(waiting)).length > 0)
        await end(shop, id)
        await shop.expectFreed()
        expect(await shop.database.query(waiting)).toEqual([])
      })
    })
  },
  {only: ['postgres', 'mysql']},
)
