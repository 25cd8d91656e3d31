import {drizzle} from 'drizzle-orm/libsql'
import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {
  createDatabase,
  createManager,
  createServer,
  describeEachDatabase,
  describeEachServer,
} from '../support/index.js'
import {createApp} from './support.js'

describeEachServer('An ORM on another server', (kind) => {
  test('is refused, although its database has the same name and the same tables', async () => {
    const {database, orm, keys} = await createApp('Knex', kind)
    const server = await createServer(kind)
    await (await createDatabase(kind, {server})).query(`create database ${database.name}`)
    const manager = await createManager({url: server.url.replace(/[^/]*$/, database.name)})
    await expect(orm.transaction((tx) => manager.runWithTx(tx, 'ship'))).rejects.toThrow(/another database/)
    await expect(manager.transaction(orm.db, () => manager.run('ship'))).rejects.toThrow(/another database/)
    expect([await keys(), await manager.countTasks({})]).toEqual([[], 0])
    await manager.stop()
  })
})

describeEachDatabase(
  'An ORM with its own copy of SQLite',
  (kind) => {
    test('is refused', async () => {
      const {url, name} = await createDatabase(kind)
      await (await createManager({url})).stop()
      const db = drizzle(`file:${name}`)
      onTestFinished(() => db.$client.close())
      const manager = new TaskManager({database: url})
      await expect(db.transaction((tx) => manager.runWithTx(tx, 'ship'))).rejects.toThrow(/Two copies of SQLite/)
      await expect(manager.transaction(db, () => {})).rejects.toThrow(/Two copies of SQLite/)
    })
  },
  {only: ['sqlite']},
)
