import {existsSync} from 'node:fs'
import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {z} from 'zod'
import {applicationKysely, connections, placeOrder} from '../enqueue/shop.js'
import {createDatabase, describeEachDatabase, quietLogger} from '../support/index.js'

async function dryManager(options = {}) {
  const manager = new TaskManager({dryRun: true, loggerFactory: () => quietLogger, ...options})
  onTestFinished(() => manager.stop({wait: false}))
  await manager.start()
  return manager
}

test('a dry run needs no database, retries at once, runs nested tasks and keeps what ran', async () => {
  const greet = {key: 'greet', argument: z.string(), cleanSucceeded: true, handler: (name) => `Hello, ${name}`}
  const signUp = {
    key: 'sign-up',
    retryTimes: 2,
    retryInterval: '1h',
    handler: (name, task) => (task.attempt < 3 ? Promise.reject(new Error('Busy')) : task.run(greet, name)),
  }
  const [manager, neighbour] = [await dryManager({tasks: [greet, signUp]}), await dryManager({tasks: [greet]})]
  await expect(manager.run(greet, 1)).rejects.toMatchObject({code: 'INVALID_ARGUMENT'})
  const id = await manager.run(signUp, 'Ann')
  const tomorrow = await manager.run(greet, 'Bob', {delay: '1d'})
  await manager.idle()
  await manager.stop()
  const parent = await manager.getTask(id)
  expect(parent).toMatchObject({status: 'succeeded', attempts: 3})
  expect(await manager.getTask(parent.result)).toMatchObject({argument: 'Ann', result: 'Hello, Ann'})
  expect((await manager.getTask(tomorrow)).status).toBe('scheduled')
  expect([await manager.countTasks(), await neighbour.countTasks()]).toEqual([3, 0])
  expect(existsSync('tasks.db')).toBe(false)
})

test('a dry run that is not started only records, and idle says so', async () => {
  const manager = new TaskManager({dryRun: true})
  await manager.transaction((tx) => manager.runWithTx(tx, 'greet', 'Ann'))
  expect((await manager.listTasks()).tasks).toMatchObject([{key: 'greet', argument: 'Ann', status: 'initialized'}])
  await expect(manager.idle()).rejects.toThrow('Call start first')
})

describeEachDatabase("a dry run on the application's database", (kind) => {
  async function open(lend) {
    const database = await createDatabase(kind)
    await database.query('create table orders (id integer primary key)')
    const ran = []
    const tasks = [
      {key: 'ship', handler: (n) => void ran.push(n)},
      {
        key: 'book',
        handler: (n, task) => task.transaction((tx) => Promise.all([placeOrder(tx, n), task.run('ship', n)])),
      },
    ]
    const kysely = applicationKysely(database)
    const manager = await dryManager({database: lend ? kysely : database.url, tasks})
    return {manager, database, kysely, ran}
  }

  test.each(connections)('runs what commits and nothing that rolls back, on $on', async ({lend}) => {
    const {manager, database, kysely, ran} = await open(lend)
    const order = (id, then) =>
      manager.transaction(async (tx) => {
        await placeOrder(tx, id)
        await manager.runWithTx(tx, 'ship', id)
        await then()
      })
    const refuse = () => Promise.reject(new Error('No'))
    await expect(order(1, refuse)).rejects.toThrow('No')
    await order(2, async () => {
      await expect(order(3, refuse)).rejects.toThrow('No')
      expect(ran).toEqual([])
    })
    await manager.idle()
    await manager.run('book', 4)
    await manager.idle()
    expect(ran).toEqual([2, 4])
    expect(await database.query('select id from orders order by id')).toEqual([{id: 2}, {id: 4}])
    const tables = await kysely.introspection.getTables()
    expect(tables.map(({name}) => name)).toEqual(['orders'])
  })
})
