import {sql} from 'kysely'
import {describe, expect, test} from 'vitest'
import {describeEachDatabase, until} from '../support/index.js'
import {applicationKysely, connections, openShop, placeOrder} from './shop.js'

const ignore = () => {}
const send = (tx, statement) => sql.raw(statement).execute(tx)

describeEachDatabase('a statement that would end the transaction', (kind) => {
  const statements = {
    postgres: ['commit', '/* done */ END', 'rollback', 'commit and chain'],
    mysql: [
      'commit',
      '-- again\nbegin',
      'rollback',
      'truncate table orders',
      'create table more (n int)',
      'lock tables orders write',
    ],
    sqlite: ['commit', 'end transaction', 'rollback'],
  }[kind]

  test.each(connections)('is refused, and nothing commits even if that is caught, on $on', async ({lend}) => {
    const {manager, orders, stored} = await openShop(kind, {lend, start: false})
    for (const statement of statements) {
      const outcome = manager.transaction(async (tx) => {
        await placeOrder(tx, 1)
        await manager.run('ship', 'before')
        await send(tx, statement).catch(ignore)
        await placeOrder(tx, 2).catch(ignore)
        await manager.run('ship', 'after').catch(ignore)
      })
      await expect(outcome, statement).rejects.toThrow('Nothing was committed')
      expect([await orders(), await stored()], statement).toEqual([[], []])
    }
  })
})

describeEachDatabase(
  'a commit that only the server can report',
  (kind) => {
    const statements = {
      postgres: ['select 1; commit', 'select 1; commit; begin'],
      mysql: ['call commits()', 'call begins_again()', '/*!50000 create table more (n int) */'],
    }[kind]

    describe.each(connections)('on $on', ({lend}) => {
      test('stops the transaction there, and the task is not retried', async () => {
        const book = {
          key: 'book',
          retryTimes: 3,
          retryInterval: 1,
          handler: (place, task) =>
            task.transaction(async (tx) => {
              await placeOrder(tx, place * 10 + task.attempt)
              await send(tx, statements[place]).catch(ignore)
              await placeOrder(tx, 100 + place).catch(ignore)
              await task.run('ship').catch(ignore)
              throw new Error('Another error, which would be retried')
            }),
        }
        const {manager, database, orders} = await openShop(kind, {lend, tasks: [book]})
        if (kind === 'mysql') {
          await database.query('create procedure commits() commit')
          await database.query('create procedure begins_again() start transaction')
        }
        for (const place of statements.keys()) {
          await expect(manager.waitFor(await manager.run(book, place))).rejects.toThrow('may have been committed')
        }
        expect(await orders()).toEqual(statements.map((_, place) => place * 10 + 1))
        expect(await manager.countTasks({key: 'ship'})).toBe(0)
      })

      test('is not suspected of statements that leave the transaction open', async () => {
        const {manager, orders, stored} = await openShop(kind, {lend, start: false})
        await manager.transaction(async (tx) => {
          await placeOrder(tx, 1)
          await send(tx, 'create temporary table scratch (n int)')
          await send(tx, "select 'a; commit'")
          await manager.run('ship', 'a; commit')
        })
        expect([await orders(), await stored()]).toEqual([[1], ['a; commit']])
      })
    })

    test('is noticed in a transaction that the application opened, before any write', async () => {
      const {manager, database, stored} = await openShop(kind, {start: false})
      const end = kind === 'mysql' ? 'truncate table orders' : 'commit'
      const refuses = (handle) =>
        expect(manager.runManyWithTx(handle, 'ship', [1, 2])).rejects.toThrow('not in a transaction')
      const {driver, query} = await database.connect()
      await query('begin')
      await query(end)
      for (const handle of [driver, {runSql: (text) => driver.query(text)}, {runSql: (text) => query(text)}])
        await refuses(handle)
      await applicationKysely(database)
        .transaction()
        .execute(async (tx) => {
          await send(tx, end)
          await refuses(tx)
        })
      expect(await stored()).toEqual([])
    })
  },
  {only: ['postgres', 'mysql']},
)

describeEachDatabase(
  "MySQL's implicit commit",
  (kind) => {
    test.each(connections)('before the first write leaves the rest all or nothing, on $on', async ({lend}) => {
      const {manager, orders, stored} = await openShop(kind, {lend, start: false})
      const reload = (id, finish) =>
        manager.transaction(async (tx) => {
          await send(tx, 'set @step = 1')
          await send(tx, 'truncate table orders')
          await send(tx, 'drop table missing').catch(ignore)
          await placeOrder(tx, id)
          await manager.run('ship', id)
          finish()
        })
      await expect(reload(1, () => expect.fail('No'))).rejects.toThrow('No')
      expect([await orders(), await stored()]).toEqual([[], []])
      await reload(2, ignore)
      expect([await orders(), await stored()]).toEqual([[2], [2]])
    })

    test("by a statement that failed is noticed on the application's connection", async () => {
      const {manager, database, stored} = await openShop(kind, {start: false})
      const {driver, query} = await database.connect()
      await query('begin')
      await expect(query('create table orders (id int)')).rejects.toThrow('already exists')
      await expect(manager.runWithTx(driver, 'ship')).rejects.toThrow('not in a transaction')
      // With autocommit off, the enqueue itself begins a transaction.
      await query('set autocommit = 0')
      await manager.runWithTx(driver, 'ship')
      await query('rollback')
      expect(await stored()).toEqual([])
    })
  },
  {only: ['mysql']},
)

describeEachDatabase(
  "the server's reason",
  (kind) => {
    describe.each(connections)('on $on', ({lend}) => {
      test('is kept if it ends an idle transaction', async () => {
        const {manager, database} = await openShop(kind, {lend, start: false})
        const outcome = manager.transaction(async (tx) => {
          const [{pid}] = (await send(tx, 'select pg_backend_pid() as pid')).rows
          await send(tx, 'set local idle_in_transaction_session_timeout = 1')
          await until(
            async () => (await database.query('select 1 from pg_stat_activity where pid = ?', [pid])).length === 0,
          )
        })
        await expect(outcome).rejects.toThrow('idle-in-transaction timeout')
      })

      test("is the task's own failure if the server ends its idle transaction", async () => {
        const {manager, database} = await openShop(kind, {lend})
        const handler = (_, task) =>
          task.transaction(async (tx) => {
            const [{pid}] = (await send(tx, 'select pg_backend_pid() as pid')).rows
            await send(tx, 'set local idle_in_transaction_session_timeout = 50')
            await until(
              async () => (await database.query('select 1 from pg_stat_activity where pid = ?', [pid])).length === 0,
            )
          })
        const id = await manager.register({key: 'slow', handler}).run('slow')
        await expect(manager.waitFor(id)).rejects.toThrow('idle-in-transaction timeout')
        expect(await manager.getTask(id)).toMatchObject({status: 'failed', attempts: 1})
      })

      test('is kept if a swallowed error spoils the transaction', async () => {
        const {manager} = await openShop(kind, {lend, start: false})
        const outcome = manager.transaction((tx) => send(tx, 'select 1 / 0').catch(ignore))
        await expect(outcome).rejects.toThrow('division by zero')
      })
    })
  },
  {only: ['postgres']},
)
