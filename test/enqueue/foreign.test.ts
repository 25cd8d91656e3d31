import knex from 'knex'
import {CamelCasePlugin} from 'kysely'
import mysql from 'mysql2'
import pg from 'pg'
import {expect, onTestFinished, test} from 'vitest'
import {createManager, describeEachDatabase} from '../support/index.js'
import {applicationKysely, openShop, placeOrder} from './shop.js'

const AWKWARD = {text: `it's "quoted" \\ ? $1 :name ☃ 😀`}
const AWKWARD_ASCII = {at: ':name', n: 1}

const bySql = (handle, send) => async (work) => {
  await send('begin')
  try {
    await work(handle, (id) => send(`insert into orders values (${id})`))
    await send('commit')
  } catch (error) {
    await send('rollback')
    throw error
  }
}

function mysqlConnection({url}, settings = {}) {
  const connection = mysql.createConnection({uri: url, ...settings}).on('error', () => {})
  onTestFinished(() => connection.destroy())
  return connection
}

function openKnex({kind, url, name}) {
  const client = {postgres: 'pg', mysql: 'mysql2', sqlite: 'better-sqlite3'}[kind]
  const orm = knex({client, connection: kind === 'sqlite' ? {filename: name} : url, useNullAsDefault: true})
  onTestFinished(() => orm.destroy())
  return orm
}

/** Each gives a function that runs `work(handle, order)` in a transaction of the application's own. */
function waysFor(kind) {
  return {
    Kysely: (database) => {
      const kysely = applicationKysely(database, {plugins: [new CamelCasePlugin()]})
      return (work) => kysely.transaction().execute((tx) => work(tx, (id) => placeOrder(tx, id)))
    },
    'Knex, through runSql': (database) => {
      const orm = openKnex(database)
      return (work) =>
        orm.transaction((trx) => work({runSql: (sql) => trx.raw(sql)}, (id) => trx('orders').insert({id})))
    },
    'an adapter that gives only rows': async (database) => {
      const {query} = await database.connect()
      return bySql({runSql: (sql) => query(sql)}, query)
    },
    'the bare driver': async (database) => {
      const {driver, query} = await database.connect()
      if (kind === 'sqlite') driver.pragma('busy_timeout = 5000')
      return bySql(driver, query)
    },
    ...(kind === 'mysql' && {
      'a callback connection with unusual settings': (database) => {
        const settings = {charset: 'latin1', namedPlaceholders: true, rowsAsArray: true, nestTables: true}
        const connection = mysqlConnection(database, settings)
        return bySql(connection, (sql) => connection.promise().query(sql))
      },
    }),
  }
}

describeEachDatabase("the application's own transaction", (kind) => {
  test.each(Object.entries(waysFor(kind)))('%s: tasks exist exactly when it commits', async (_, open) => {
    const {manager, database, ran, orders, stored} = await openShop(kind, {start: false})
    const transact = await open(database)
    const ids = []
    await transact(async (tx, order) => {
      await order(1)
      ids.push(await manager.runWithTx(tx, 'ship', AWKWARD))
      ids.push(...(await manager.runManyWithTx(tx, 'ship', [AWKWARD_ASCII, AWKWARD])))
      const unique = () => manager.runWithTx(tx, 'ship', 'once', {uniqueKey: AWKWARD.text})
      const [first, second] = await Promise.all([unique(), unique()])
      expect(second).toBe(first)
      ids.push(first)
      expect(await stored()).toEqual([])
    })
    const undone = transact(async (tx, order) => {
      await order(2)
      await manager.runWithTx(tx, 'ship', 'undone')
      throw new Error('No')
    })
    await expect(undone).rejects.toThrow('No')
    await manager.start()
    await manager.idle()
    const expected = [AWKWARD, AWKWARD_ASCII, AWKWARD, 'once']
    expect([ran, await orders()]).toEqual([expected, [1]])
    expect(await Promise.all(ids.map(async (id) => (await manager.getTask(id)).argument))).toEqual(expected)
  })

  test('a running worker finds the task once it has committed', async () => {
    const {manager, database} = await openShop(kind, {tasks: [{key: 'echo', handler: (n) => n}]})
    const kysely = applicationKysely(database)
    const id = await kysely.transaction().execute((tx) => manager.runWithTx(tx, 'echo', 7))
    expect(await manager.waitFor(id)).toBe(7)
  })

  test("one manager enqueues in another's transaction", async () => {
    const {manager, database} = await openShop(kind)
    const other = await createManager(database, {table: 'mail'})
    const undone = manager.transaction(async (tx) => {
      await other.runWithTx(tx, 'send', 'undone')
      throw new Error('No')
    })
    await expect(undone).rejects.toThrow('No')
    await manager.transaction((tx) => other.runWithTx(tx, 'send', 'kept'))
    expect(await database.query('select argument from mail')).toEqual([{argument: '"kept"'}])
  })

  test('a handle that is in no transaction is refused', async () => {
    const {manager, database, stored} = await openShop(kind, {start: false})
    const ended = await applicationKysely(database).startTransaction().execute()
    await ended.commit().execute()
    const handles = [ended, (await database.connect()).driver]
    for (const handle of handles) {
      await expect(async () => manager.runWithTx(handle, 'ship')).rejects.toThrow('not in a transaction')
    }
    expect(await stored()).toEqual([])
  })

  test('a pool, or anything else that is no transaction, is refused', async () => {
    const {manager, database, stored} = await openShop(kind, {start: false})
    const pools = {
      postgres: () => new pg.Pool({connectionString: database.url}),
      mysql: () => mysql.createPool(database.url),
    }
    const pool = pools[kind]?.()
    onTestFinished(() => void pool?.end())
    for (const handle of [applicationKysely(database), ...(pool ? [pool] : [])]) {
      await expect(manager.runWithTx(handle, 'ship')).rejects.toThrow('a pool, not a transaction')
    }
    await expect(manager.runWithTx(openKnex(database), 'ship')).rejects.toThrow(
      'a Knex client, not an open transaction',
    )
    for (const handle of [undefined, null, 'ship', {}]) {
      await expect(manager.runWithTx(handle, 'ship')).rejects.toThrow('runWithTx takes')
    }
    expect(await stored()).toEqual([])
  })
})

describeEachDatabase(
  'a synchronous transaction',
  (kind) => {
    async function open() {
      const shop = await openShop(kind, {start: false})
      const {driver} = await shop.database.connect()
      return {...shop, driver: driver.defaultSafeIntegers()}
    }

    test.each(['the database', 'an adapter'])('holds the task that is enqueued through %s', async (through) => {
      const {manager, driver, orders, stored} = await open()
      const handle = through === 'an adapter' ? {runSql: (sql) => driver.prepare(sql).all()} : driver
      const ids = []
      const place = driver.transaction((id) => {
        driver.prepare('insert into orders values (?)').run(id)
        ids.push(manager.runWithTx(handle, 'ship', id))
        if (id === 1) throw new Error('No')
      })
      expect(() => place(1)).toThrow('No')
      place(2)
      const [, id] = await Promise.all(ids)
      expect([await orders(), await stored(), (await manager.getTask(id)).argument]).toEqual([[2], [2], 2])
    })

    test('is rolled back by a refused task', async () => {
      const {manager, driver, orders} = await open()
      const place = driver.transaction(() => {
        driver.exec('insert into orders values (1)')
        void manager.runWithTx(driver, 'ship', new Map())
      })
      expect(place).toThrow('JSON cannot keep')
      expect(await orders()).toEqual([])
      expect(() => manager.runWithTx(driver, 'ship')).toThrow('not in a transaction')
    })
  },
  {only: ['sqlite']},
)
