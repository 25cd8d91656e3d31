import {CamelCasePlugin} from 'kysely'
import {expect, test} from 'vitest'
import {createManager, describeEachDatabase, gate, until} from '../support/index.js'
import {blockingTask, freeSlots, noScans, openShop, placeOrder} from './shop.js'

describeEachDatabase('the commit hook', (kind) => {
  test('starts the handler after the commit, on committed data, with no claim', async () => {
    const seen = []
    const check = {key: 'check', handler: async () => void seen.push(await shop.orders())}
    const shop = await openShop(kind, {tasks: [check], ...noScans})
    const {manager} = shop
    const id = await manager.transaction(async (tx) => {
      const id = await manager.runWithTx(tx, 'check')
      const row = await tx.selectFrom('tasks').select(['task_status', 'worker_id']).executeTakeFirst()
      expect(row).toEqual({task_status: 'running', worker_id: manager.workerId})
      // Many turns of the event loop, in which a handler that had been started would show itself.
      for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate)
      await placeOrder(tx, 1)
      expect(seen).toEqual([])
      return id
    })
    await manager.waitFor(id)
    expect(seen).toEqual([[1]])
    // A claim would have counted a second attempt.
    expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', attempts: 1, history: []})
  })

  test('a rollback leaves no task, runs nothing and gives the slots back', async () => {
    const {manager, ran, orders, stored} = await openShop(kind, {poolSize: 3, ...noScans})
    const failure = new Error('Out of stock')
    const attempt = manager.transaction(async (tx) => {
      await placeOrder(tx, 1)
      await manager.runManyWithTx(tx, 'ship', [1, 2, 3, 4])
      throw failure
    })
    await expect(attempt).rejects.toBe(failure)
    expect(await freeSlots(manager, 5)).toBe(3)
    await manager.idle()
    expect([ran, await orders(), await stored()]).toEqual([[], [], []])
  })

  test("a handle that is made from tx is the manager's too", async () => {
    const {manager, ran} = await openShop(kind, noScans)
    const derive = (tx) => tx.withPlugin(new CamelCasePlugin()).withSchema('elsewhere').withTables().withoutPlugins()
    const kept = await manager.transaction(async (tx) => {
      await manager.runWithTx(derive(tx), 'ship', 'awaited')
      const {task_status} = await tx.selectFrom('tasks').select('task_status').executeTakeFirstOrThrow()
      expect(task_status).toBe('running')
      void manager.runWithTx(derive(tx), 'ship', 'not awaited')
      return derive(tx)
    })
    await manager.idle()
    expect(ran).toEqual(['awaited', 'not awaited'])
    await expect(manager.runWithTx(kept, 'ship')).rejects.toThrow('The transaction has ended')
  })

  test('many tasks in one transaction each run once, beyond the pool too', async () => {
    const {manager, ran} = await openShop(kind, {poolSize: 4})
    const numbers = Array.from({length: 30}, (_, n) => n)
    await manager.transaction((tx) =>
      Promise.all([
        ...numbers.slice(0, 10).map((n) => manager.runWithTx(tx, 'ship', n)),
        manager.runManyWithTx(tx, 'ship', numbers.slice(10)),
      ]),
    )
    await manager.idle()
    expect(ran.toSorted((a, b) => a - b)).toEqual(numbers)
  })

  test('with a full pool the caller does not wait, and another worker takes the task', async () => {
    const {block, entered, release} = blockingTask()
    const {manager, database, ran} = await openShop(kind, {poolSize: 1, tasks: [block]})
    await manager.run('block')
    await entered
    const ids = [await manager.transaction((tx) => manager.runWithTx(tx, 'ship', 1)), await manager.run('ship', 2)]
    for (const id of ids) expect(await manager.getTask(id)).toMatchObject({status: 'initialized', attempts: 0})
    const other = await createManager(database, {tasks: [{key: 'ship', handler: () => 'elsewhere'}]})
    await other.start()
    for (const id of ids) expect(await manager.waitFor(id)).toBe('elsewhere')
    expect(ran).toEqual([])
    release.open()
  })

  test('a stopping manager stores new tasks for other workers', async () => {
    const {block, entered, release} = blockingTask()
    const {manager, ran} = await openShop(kind, {tasks: [block]})
    await manager.run('block')
    await entered
    const stopped = manager.stop({wait: true})
    await until(() => !manager.health().healthy)
    const ids = [await manager.transaction((tx) => manager.runWithTx(tx, 'ship', 1)), await manager.run('ship', 2)]
    release.open()
    await stopped
    for (const id of ids) expect(await manager.getTask(id)).toMatchObject({status: 'initialized', attempts: 0})
    expect(ran).toEqual([])
  })

  test('a stop that begins while the transaction is open leaves its task unstarted', async () => {
    const {manager, ran} = await openShop(kind)
    let stopped: Promise<void> | undefined
    const id = await manager.transaction(async (tx) => {
      const id = await manager.runWithTx(tx, 'ship', 1)
      stopped = manager.stop()
      await until(() => !manager.health().healthy)
      return id
    })
    await stopped
    expect(await manager.getTask(id)).toMatchObject({status: 'initialized', attempts: 0, workerId: null})
    expect(ran).toEqual([])
  })

  test('without a local handler, or before start, the row is left for any worker', async () => {
    const {manager} = await openShop(kind, {start: false})
    const early = await manager.transaction((tx) => manager.runWithTx(tx, 'ship'))
    expect((await manager.getTask(early)).status).toBe('initialized')
    await manager.start()
    const foreign = await manager.transaction((tx) => manager.runWithTx(tx, 'bill'))
    await manager.waitFor(early)
    expect(await manager.getTask(foreign)).toMatchObject({status: 'initialized', workerId: null})
  })

  test('run joins the transaction that it is called in', async () => {
    const {manager, ran, stored} = await openShop(kind)
    await manager.transaction(() => manager.run('ship', 'kept'))
    const undone = manager.transaction(async () => {
      await manager.run('ship', 'undone')
      throw new Error('No')
    })
    await expect(undone).rejects.toThrow('No')
    await manager.idle()
    expect([ran, await stored()]).toEqual([['kept'], ['kept']])
  })

  test('an enqueue that was not awaited still belongs to the transaction', async () => {
    const {manager, stored} = await openShop(kind, {start: false})
    await manager.transaction((tx) => void manager.runWithTx(tx, 'ship', 1))
    expect(await stored()).toEqual([1])
  })

  test('a tx that has ended is refused', async () => {
    const {manager, stored} = await openShop(kind)
    const [ended] = await manager.transaction((tx) => [tx])
    await expect(manager.runWithTx(ended, 'ship')).rejects.toMatchObject({code: 'INVALID_STATE'})
    expect(await stored()).toEqual([])
  })

  test('code that outlives a rollback enqueues nothing; after a commit it enqueues on its own', async () => {
    const {manager, stored} = await openShop(kind, {start: false})
    const later = gate()
    const stragglers = []
    const undone = manager.transaction(() => {
      stragglers.push(later.then(() => manager.run('ship', 'undone')))
      throw new Error('No')
    })
    await expect(undone).rejects.toThrow('No')
    await manager.transaction(() => void stragglers.push(later.then(() => manager.run('ship', 'kept'))))
    later.open()
    const [first, second] = await Promise.allSettled(stragglers)
    expect([first.reason?.code, second.status]).toEqual(['INVALID_STATE', 'fulfilled'])
    expect(await stored()).toEqual(['kept'])
  })

  test('calls that would wait for the commit are refused inside the transaction', async () => {
    const {manager} = await openShop(kind)
    await manager.transaction(async () => {
      const id = await manager.run('ship')
      for (const call of [() => manager.waitFor(id), () => manager.idle(), () => manager.start()]) {
        await expect(call()).rejects.toMatchObject({code: 'INVALID_STATE'})
      }
    })
  })
})
