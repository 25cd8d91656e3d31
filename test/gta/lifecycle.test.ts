import {exponentialBackoff} from 'task-cli'
import {expect, test} from 'vitest'
import {blockingTask, noScans, openShop} from '../enqueue/shop.js'
import {createManager, describeEachDatabase, until} from '../support/index.js'
import {backdate, idsOf, insertRow, range} from './support.js'

const refuse = () => Promise.reject(new Error('No'))

describeEachDatabase('a manager', (kind) => {
  test('shares a database with others, and sees only its own table', async () => {
    const {manager, database, ran} = await openShop(kind)
    const mail = await createManager(database, {table: 'mail', tasks: [{key: 'ship', handler: () => 'by mail'}]})
    await mail.start()
    expect(await mail.waitFor(await mail.run('ship', 'letter'))).toBe('by mail')
    await manager.waitFor(await manager.run('ship', 'parcel'))
    expect([ran, await manager.countTasks(), await mail.countTasks()]).toEqual([['parcel'], 1, 1])
  })

  test('takes a handler that is registered after start, under a key of 64 characters', async () => {
    const {manager} = await openShop(kind, noScans)
    const key = '😀'.repeat(64)
    const id = await manager.run(key)
    manager.register({key, handler: () => 'late'})
    await manager.waitFor(id)
    expect(await manager.getTask(id)).toMatchObject({key, result: 'late'})
  })

  test('claims a backlog with no pause between scans', async () => {
    const {manager, ran} = await openShop(kind, {...noScans, poolSize: 5, start: false})
    await manager.runMany('ship', range(100))
    await manager.start()
    await until(() => ran.length === 100)
    expect(ran).toEqual(range(100))
  })

  test('retries retryTimes times, then fails; by default not at all', async () => {
    const asked = []
    const tasks = [
      {key: 'never', handler: refuse},
      {key: 'twice', retryTimes: 2, retryInterval: (retry) => asked.push(retry), handler: refuse},
    ]
    const {manager} = await openShop(kind, {tasks})
    const [never, twice] = [await manager.run('never'), await manager.run('twice')]
    await expect(manager.waitFor(twice)).rejects.toMatchObject({code: 'TASK_FAILED'})
    await manager.idle()
    expect(await manager.getTask(never)).toMatchObject({status: 'failed', attempts: 1, lastError: 'No'})
    expect(await manager.getTask(twice)).toMatchObject({status: 'failed', attempts: 3, retries: 2})
    expect(asked).toEqual([1, 2])
  })

  test('keeps a waiting retry in the table, not in a slot', async () => {
    const retryInterval = exponentialBackoff()
    const tasks = [
      {key: 'later', retryTimes: 1, retryInterval: '1h', handler: refuse},
      {key: 'usual', retryTimes: 1, handler: refuse},
      {key: 'growing', retryTimes: 1, retryInterval, handler: refuse},
    ]
    const {manager} = await openShop(kind, {tasks, poolSize: 1})
    const delays = new Map()
    manager.on('retrying', ({key, delay}) => delays.set(key, delay))
    const [id] = await Promise.all(tasks.map((task) => manager.run(task)))
    await until(() => delays.size === 3)
    await manager.waitFor(await manager.run('ship'))
    expect([delays.get('later'), delays.get('usual'), delays.get('growing') > 0]).toEqual([3_600_000, 1000, true])
    const {status, runAt, updatedAt} = await manager.getTask(id)
    expect([status, runAt - updatedAt]).toEqual(['scheduled', 3_600_000])
  })

  test('stop waits for a running task', async () => {
    const {block, entered, release} = blockingTask()
    const {manager} = await openShop(kind, {tasks: [block]})
    const id = await manager.run(block)
    await entered
    const stopped = manager.stop({wait: true})
    await until(() => !manager.health().healthy)
    expect((await manager.getTask(id)).status).toBe('running')
    release.open()
    await stopped
    expect((await manager.getTask(id)).status).toBe('succeeded')
  })

  test.each(['wait: false', 'waitTimeout', 'signal'])(
    '%s hands a running task back, with no retry used',
    async (way) => {
      const {block, entered} = blockingTask()
      const controller = new AbortController()
      const options = {tasks: [block], signal: controller.signal, ...(way === 'waitTimeout' && {waitTimeout: 20})}
      const {manager} = await openShop(kind, options)
      const id = await manager.run(block)
      await entered
      if (way === 'signal') controller.abort()
      else await manager.stop({wait: way === 'waitTimeout'})
      await until(() => manager.workerId === undefined)
      expect(await manager.getTask(id)).toMatchObject({status: 'initialized', retries: 0, workerId: null})
      if (way === 'signal') await expect(manager.start()).rejects.toThrow('aborted')
    },
  )

  test('cleanSucceeded deletes the row on success, and only then', async () => {
    const tidy = {key: 'tidy', cleanSucceeded: true, handler: (good) => good || refuse()}
    const {manager} = await openShop(kind, {tasks: [tidy]})
    const [, bad] = await manager.runMany(tidy, [true, false])
    await manager.idle()
    expect((await manager.listTasks()).tasks).toMatchObject([{id: bad, status: 'failed'}])
  })

  test('initTimeoutSensitive passes over a task that has waited too long, until it is rerun', async () => {
    const code = {key: 'code', initTimeoutSensitive: true, handler: () => 'sent'}
    const {manager, database} = await openShop(kind, {tasks: [code], start: false})
    const [stale, fresh, patient] = [await manager.run(code), await manager.run(code), await manager.run('ship')]
    await backdate(database, stale, patient)
    await manager.start()
    await Promise.all([manager.waitFor(fresh), manager.waitFor(patient), manager.idle()])
    expect(await manager.getTask(stale)).toMatchObject({attempts: 0, abnormal: 'waiting', waiting: {reason: 'expired'}})
    expect(await manager.forceRerunTasks([stale], 'initialized')).toBe(1)
    expect(await manager.waitFor(stale)).toBe('sent')
  })

  test('forceRerunTasks takes those of the ids that have the status', async () => {
    const {manager, database, ran} = await openShop(kind, {start: false})
    const add = (status, argument) => insertRow(database, 'ship', status, JSON.stringify(argument))
    const ids = [await add('failed', 'a'), await add('succeeded', 'b'), await add('running', 'c'), 999]
    await add('failed', 'not named')
    expect(await manager.forceRerunTasks([], 'failed')).toBe(0)
    await expect(manager.forceRerunTasks(undefined, 'failed')).rejects.toMatchObject({code: 'INVALID_OPTION'})
    await expect(manager.forceRerunTasks(ids)).rejects.toMatchObject({code: 'INVALID_OPTION'})
    for (const status of ['succeeded', 'failed', 'running']) expect(await manager.forceRerunTasks(ids, status)).toBe(1)
    await manager.start()
    await manager.idle()
    expect(ran.toSorted()).toEqual(['a', 'b', 'c'])
  })

  test('queryUnsuccessfulTasks pages through all but succeeded and built-in tasks', async () => {
    const {manager, database} = await openShop(kind, {start: false})
    const ids = []
    for (const status of ['initialized', 'running', 'failed', 'cancelled']) {
      ids.unshift(await insertRow(database, 'ship', status))
      await insertRow(database, 'ship', 'succeeded')
      await insertRow(database, 'builtin:clean_up', status)
    }
    expect(idsOf(await manager.queryUnsuccessfulTasks())).toEqual(ids)
    expect(idsOf(await manager.queryUnsuccessfulTasks({limit: 2, offset: 1}))).toEqual(ids.slice(1, 3))
    expect(await manager.queryUnsuccessfulTasks({offset: 4})).toEqual([])
  })
})
