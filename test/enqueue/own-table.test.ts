import {sql} from 'kysely'
import {TaskManager} from 'task-cli'
import {expect, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase} from '../support/index.js'
import {applicationKysely, connections, openShop} from './shop.js'

/** Makes a tenant with a copy of the task table, and returns the statement that switches to it. */
async function addTenant(database) {
  if (database.kind === 'mysql') {
    const tenant = await createDatabase('mysql')
    await tenant.query(`create table tasks like ${database.name}.tasks`)
    return `use ${tenant.name}`
  }
  await database.query('create schema tenant')
  await database.query('create table tenant.tasks (like public.tasks including all)')
  return 'set search_path = tenant'
}

describeEachDatabase(
  "a connection that is switched to a tenant's schema",
  (kind) => {
    test.each(connections)("still enqueues in the manager's table, on $on", async ({lend}) => {
      const {database, kysely, stored} = await openShop(kind, {lend, start: false})
      const switchToTenant = await addTenant(database)
      // This manager's first statement comes from the tenant's connection.
      const manager = await createManager(database, {database: kysely ?? database.url})
      const {driver, query} = await database.connect()
      await query(switchToTenant)
      await query('begin')
      await manager.runWithTx(driver, 'ship', 1)
      await manager.runWithTx({runSql: (text) => driver.query(text)}, 'ship', 2, {uniqueKey: 'a'})
      await query('commit')
      await manager.transaction(async (tx) => {
        await sql.raw(switchToTenant).execute(tx)
        await manager.run('ship', 3)
      })
      // On the application's pool, this gets the connection that was left switched.
      await manager.run('ship', 4)
      expect([await stored(), await query('select id from tasks')]).toEqual([[1, 2, 3, 4], []])
    })

    test("needs no second connection of the application's pool", async () => {
      const {database, stored} = await openShop(kind, {start: false})
      const kysely = applicationKysely(database, {pool: kind === 'mysql' ? {connectionLimit: 1} : {max: 1}})
      const manager = new TaskManager({database: kysely})
      await kysely.transaction().execute((tx) => manager.runWithTx(tx, 'ship', 1, {uniqueKey: 'a'}))
      expect(await stored()).toEqual([1])
    })
  },
  {only: ['postgres', 'mysql']},
)

describeEachDatabase('a temporary table with the name of the task table', (kind) => {
  test('never gets the task', async () => {
    const {manager, database, stored} = await openShop(kind, {start: false})
    const create = 'create temporary table tasks (id integer)'
    const {driver, query} = await database.connect()
    await query(create)
    await query('begin')
    const [foreign, own] = [
      async () => {
        await manager.runWithTx(driver, 'ship', 1)
        await query('commit')
      },
      () =>
        manager.transaction(async (tx) => {
          await sql.raw(create).execute(tx)
          await manager.run('ship', 2)
        }),
    ]
    // MySQL has no way to name a table that a temporary one hides.
    for (const enqueue of [foreign, own]) {
      await (kind === 'mysql' ? expect(enqueue()).rejects.toThrow('hides the task table') : enqueue())
    }
    await manager.transaction(() => manager.run('ship', 3))
    expect(await stored()).toEqual(kind === 'mysql' ? [3] : [1, 2, 3])
  })
})
