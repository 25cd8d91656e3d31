import {describe, expect, test} from 'vitest'
import {describeEachDatabase, gate} from '../support/index.js'
import {connections, openShop, placeOrder} from './shop.js'

describeEachDatabase('in a handler', (kind) => {
  test('task.run enqueues a task that inherits the context, unless given another', async () => {
    const contexts = {}
    const child = {key: 'child', handler: (name, {context}) => void Object.assign(contexts, {[name]: context})}
    const parent = {
      key: 'parent',
      handler: (_, {run}) => Promise.all([run(child, 'heir'), run(child, 'other', {context: 'its own'})]),
    }
    const {manager} = await openShop(kind, {tasks: [parent, child], poolSize: 1})
    await manager.run(parent, null, {context: {tenant: 7}})
    await manager.idle()
    expect(contexts).toEqual({heir: {tenant: 7}, other: 'its own'})
  })

  describe.each(connections)('task.transaction on $on', ({lend}) => {
    const shopWith = (handler, more = {}) => openShop(kind, {lend, tasks: [{key: 'book', handler, ...more}]})
    const book = (task, then = () => 'booked') =>
      task.transaction(async (tx) => {
        await placeOrder(tx, task.attempt)
        await task.run('ship', task.attempt)
        return then()
      })

    test('commits writes, follow-ups and success together, whatever the handler does next', async () => {
      const [committed, release] = [gate(), gate()]
      const {manager, ran, orders} = await shopWith(
        async (_, task) => {
          await book(task)
          committed.open()
          await release
          throw new Error('Too late to matter')
        },
        {retryTimes: 1, retryInterval: 1},
      )
      const id = await manager.run('book')
      await committed
      expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', result: 'booked'})
      release.open()
      await manager.idle()
      expect([ran, await orders(), (await manager.getTask(id)).status]).toEqual([[1], [1], 'succeeded'])
    })

    test('commits nothing of an attempt that fails', async () => {
      const failFirst = (_, task) => book(task, () => (task.attempt === 1 ? Promise.reject(new Error('No')) : 'booked'))
      const {manager, ran, orders} = await shopWith(failFirst, {retryTimes: 1, retryInterval: 1})
      await manager.run('book')
      await manager.idle()
      expect([ran, await orders()]).toEqual([[2], [2]])
    })

    test('commits nothing for an attempt that has been replaced, though its worker has yet to notice', async () => {
      const [entered, replaced, refused] = [gate(), gate(), gate()]
      const {manager, database, ran, orders} = await shopWith(async (_, task) => {
        entered.open()
        await replaced
        await book(task).then(refused.open, refused.open)
      })
      await manager.run('book')
      await entered
      await database.query("update tasks set attempts = 2, task_status = 'succeeded', worker_id = null")
      replaced.open()
      expect(await refused).toMatchObject({code: 'STALE_ATTEMPT'})
      await manager.idle()
      expect([ran, await orders()]).toEqual([[], []])
    })

    test('commits once, and deletes a cleanSucceeded task with it', async () => {
      const second = gate()
      const twice = async (_, task) => {
        await book(task)
        await task.transaction((tx) => placeOrder(tx, 99)).then(second.open, second.open)
      }
      const {manager, orders} = await shopWith(twice, {cleanSucceeded: true})
      const id = await manager.run('book')
      expect(await second).toMatchObject({code: 'INVALID_STATE'})
      expect([await orders(), await manager.getTask(id)]).toEqual([[1], undefined])
    })
  })
})
