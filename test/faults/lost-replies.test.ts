import {describe, expect, it} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, startProxy, until} from '../support/index.js'
import {allSucceed, createQueue, eachRanOnce, startWorker} from './support.js'

async function behindProxy(kind: 'postgres' | 'mysql', options = {}) {
  const {database, manager} = await createQueue(kind)
  const proxy = await startProxy(database.url)
  return {database, manager, proxy, worker: await startWorker(proxy, options)}
}

// A whole statement, as either protocol frames it.
const COMMIT = /commit\0?$/
const CLAIM = /set task_status = 'running'/

describeEachDatabase(
  'a lost reply',
  (kind) => {
    describe('to a claim', () => {
      /** The statement after which a claim stands. The first claim on a connection is sent as text. */
      const claimStands = kind === 'postgres' ? CLAIM : COMMIT

      it('leaves no row running: the worker hands it back, and it runs once', async () => {
        const {database, manager, proxy, worker} = await behindProxy(kind)
        const lost = proxy.loseReply(claimStands)
        const id = await manager.run('quick')
        await lost

        await allSucceed(database, 1)
        await worker.sees('succeeded')
        expect(worker.seen('started')).toMatchObject([{id, attempt: 2}])
        expect(await manager.getTask(id)).toMatchObject({retries: 0, history: [{event: 'released', attempt: 1}]})
      })

      it('that turns up after the row was handed back starts nothing', async () => {
        const {database, manager, proxy, worker} = await behindProxy(kind)
        const held = proxy.holdReply(claimStands)
        const id = await manager.run('quick')
        await held
        await until(async () => (await manager.getTask(id))?.history.length)
        proxy.resume()

        await allSucceed(database, 1)
        await worker.sees('succeeded')
        expect(worker.seen('started')).toMatchObject([{id, attempt: 2}])
      })
    })

    it('to an outcome is made up for by writing it again, not by running the handler again', async () => {
      const {database, manager, proxy, worker} = await behindProxy(kind)
      const lost = proxy.loseReply(/set task_status = 'succeeded'/)
      const id = await manager.run('quick')
      await lost

      await worker.sees('succeeded', {id})
      await eachRanOnce(database, 1, [worker])
      expect(worker.seen('trouble', {during: 'writing outcomes'})).not.toEqual([])
    })

    it('to a failure leaves one entry in the history', async () => {
      const {manager, proxy, worker} = await behindProxy(kind)
      await worker.call('proceed')
      const lost = proxy.loseReply(/Too late/)
      const id = await manager.run('hold', 'throw')
      await lost

      await worker.sees('failed', {id})
      expect(await manager.getTask(id)).toMatchObject({status: 'failed', attempts: 1, history: [{event: 'failed'}]})
    })

    it("to the commit of an enqueue fails the caller's call, and the task runs all the same", async () => {
      const {database, proxy, worker} = await behindProxy(kind)
      const lost = proxy.loseReply(COMMIT)

      await expect(worker.call('runInTransaction', 'quick')).rejects.toThrow(/connection/i)
      await lost

      await allSucceed(database, 1)
      await worker.sees('succeeded')
      expect(worker.seen('started')).toHaveLength(1)
    })

    it('to the commit of task.transaction leaves the task succeeded, with its writes made once', async () => {
      const {database, manager, proxy, worker} = await behindProxy(kind)
      const id = await manager.run('hog')
      await worker.sees('hogging')
      const lost = proxy.loseReply(COMMIT)
      await worker.call('proceed')
      await lost

      await worker.sees('succeeded', {id})
      await eachRanOnce(database, 1, [worker])
      expect(await manager.getTask(id)).toMatchObject({lastError: null, history: []})
      expect(await database.query('select count(*) as n from ledger')).toEqual([{n: 1}])
    })
  },
  {only: ['postgres', 'mysql']},
)

describeEachDatabase(
  'the connection that listens for tasks',
  (kind) => {
    const LISTEN = /listen /i

    for (const fault of ['cut', 'stall'] as const) {
      it(`is replaced after a ${fault}, and wakes the worker again`, async () => {
        // No scan comes in time, so whatever runs was announced.
        const hour = '1h'
        const slow = {scanInterval: hour, instantScanInterval: hour, initializedTimeout: hour, runningTimeout: hour}
        const {manager, proxy, worker} = await behindProxy(kind, slow)
        const first = await until(() => proxy.connections(LISTEN)[0])

        first[fault]()
        const missed = await manager.run('quick')

        await until(() => proxy.connections(LISTEN).some((link) => link !== first))
        await worker.sees('succeeded', {id: missed})
        for (let round = 0; round < 3; round++) await worker.sees('succeeded', {id: await manager.run('quick')})
      })
    }

    it('raises no error when the worker stops before its reply has come', async () => {
      const database = await createDatabase(kind)
      const proxy = await startProxy(database.url)
      const manager = await createManager(database, {database: proxy.url, tasks: [{key: 'quick', handler() {}}]})
      const errors = []
      manager.on('error', (event) => errors.push(event))
      const held = proxy.holdReply(LISTEN)
      await manager.start()
      await held

      await manager.stop()

      expect(errors).toEqual([])
    })

    it('is made up for by the scan while it is silent', async () => {
      const {manager, proxy, worker} = await behindProxy(kind, {leaseTimeout: '1h'})
      await until(() => proxy.stall(LISTEN))

      await worker.sees('succeeded', {id: await manager.run('quick')})

      expect(proxy.connections(LISTEN)).toMatchObject([{stalled: true}])
    })
  },
  {only: ['postgres']},
)
