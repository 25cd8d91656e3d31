import {AsyncLocalStorage} from 'node:async_hooks'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {blockingTask, openShop} from '../enqueue/shop.js'
import {createDatabase, describeEachDatabase, packageRoot, runNode} from '../support/index.js'
import {recordLogs} from './support.js'

const prefixing = (prefix) => ({
  marshal: (context) => context && `${prefix}${context}`,
  unmarshal: (text) => text.slice(prefix.length),
})
const contextOf = (_, {context}) => context ?? 'none'

describeEachDatabase('the context', (kind) => {
  test("goes through the task's marshaler, or else the manager's, also from parent to child", async () => {
    const tasks = [
      {key: 'usual', handler: contextOf},
      {key: 'own', contextMarshaler: prefixing('its own:'), handler: contextOf},
      {key: 'parent', handler: (_, task) => task.run('own')},
    ]
    const {manager} = await openShop(kind, {tasks, contextMarshaler: prefixing('global:')})
    const stored = async (id) => [await manager.waitFor(id), (await manager.getTask(id)).context]
    expect(await stored(await manager.run('usual', null, {context: 'ann'}))).toEqual(['ann', 'global:ann'])
    expect(await stored(await manager.run('own', null, {context: 'bob'}))).toEqual(['bob', 'its own:bob'])
    expect(await stored(await manager.run('usual'))).toEqual(['none', null])
    const child = await manager.waitFor(await manager.run('parent', null, {context: 'cy'}))
    expect(await stored(child)).toEqual(['cy', 'its own:cy'])
  })

  test('that cannot be marshaled is refused; that cannot be restored fails its task alone', async () => {
    const contextMarshaler = {marshal: (context) => context, unmarshal: JSON.parse}
    const {manager, ran} = await openShop(kind, {contextMarshaler})
    await expect(manager.run('ship', 0, {context: {}})).rejects.toThrow('must return text')
    const bad = await manager.run('ship', 1, {context: 'not JSON'})
    await manager.run('ship', 2, {context: '{}'})
    await manager.idle()
    expect(await manager.getTask(bad)).toMatchObject({status: 'failed', context: 'not JSON'})
    expect([ran, await manager.countTasks()]).toEqual([[2], 2])
  })

  test("of the caller's AsyncLocalStorage does not leak into a handler that starts at commit", async () => {
    const storage = new AsyncLocalStorage()
    const {manager} = await openShop(kind, {tasks: [{key: 'peek', handler: () => storage.getStore() ?? 'nothing'}]})
    const id = await storage.run('a request', () => manager.transaction(() => manager.run('peek')))
    expect(await manager.waitFor(id)).toBe('nothing')
  })

  test('is carried from each request to its tasks in examples/request-context', async () => {
    const env = {DATABASE_URL: (await createDatabase(kind)).url}
    const {code, stdout, stderr} = await runNode(join(packageRoot, 'examples/request-context/main.js'), {env})
    expect([code, stderr]).toEqual([0, ''])
    expect(stdout.trim().split('\n').sort()).toEqual([
      '[request-1 acme] Building the sales report',
      '[request-1 acme] Mailing the sales report',
      '[request-2 globex] Building the stock report',
      '[request-2 globex] Mailing the stock report',
    ])
  })
})

describeEachDatabase('around a handler', (kind) => {
  test('middleware runs outermost first, on every attempt, and decides the outcome', async () => {
    const trail = []
    const layer = (name) => async (task, next) => {
      trail.push(`${name} ${task.attempt}`)
      if (name === 'inner' && task.attempt === 1) throw new Error('Not yet')
      return `${name}(${await next()})`
    }
    const tasks = [{key: 'work', retryTimes: 1, retryInterval: 0, handler: () => 'done'}]
    const {manager} = await openShop(kind, {tasks, middleware: [layer('outer'), layer('inner')]})
    expect(await manager.waitFor(await manager.run('work'))).toBe('outer(inner(done))')
    expect(trail).toEqual(['outer 1', 'inner 1', 'outer 2', 'inner 2'])
  })

  test('events tell of each attempt, until unsubscribed', async () => {
    const {block, entered} = blockingTask()
    const handler = (_, {attempt, snooze}) => (attempt === 1 ? snooze(1) : Promise.reject(new Error(`No ${attempt}`)))
    const {manager} = await openShop(kind, {tasks: [block, {key: 'work', retryTimes: 1, retryInterval: 2, handler}]})
    const heard = []
    const names = ['snoozed', 'retrying', 'failed', 'succeeded', 'cancelled']
    const unsubscribe = names.map((name) => manager.on(name, (event) => heard.push({name, ...event})))
    const settled = async (enqueued) => {
      const id = await enqueued
      await manager.idle()
      return id
    }
    const [work, ship] = [await settled(manager.run('work')), await settled(manager.run('ship'))]
    const blocked = await manager.run(block)
    await entered
    await settled(manager.cancel({ids: [blocked]}))
    for (const stop of unsubscribe) stop()
    await settled(manager.run('ship'))
    expect(heard).toMatchObject([
      {name: 'snoozed', id: work, key: 'work', attempt: 1, delay: 1},
      {name: 'retrying', id: work, attempt: 2, delay: 2, error: {message: 'No 2'}},
      {name: 'failed', id: work, attempt: 3, error: {message: 'No 3'}},
      {name: 'succeeded', id: ship, duration: expect.any(Number)},
      {name: 'cancelled', id: blocked},
    ])
  })

  test("loggerFactory gives a logger for the task's context, and SQL is logged at debug level", async () => {
    const {lines, sent, loggerFactory} = recordLogs()
    const tasks = [{key: 'talk', handler: (_, {logger}) => logger.info({step: 1}, 'Hello')}]
    const {manager} = await openShop(kind, {tasks, loggerFactory})
    const context = {tenant: 'acme'}
    const id = await manager.transaction(() => manager.run('talk', null, {context}))
    await manager.idle()
    expect(lines.filter((line) => line.id === id)).toMatchObject([
      {level: 'debug', message: 'Task started', context},
      {level: 'info', message: 'Hello', context, key: 'talk', attempt: 1, step: 1},
      {level: 'info', message: 'Task succeeded', context},
    ])
    expect(sent(/^insert into \S+\..tasks. /)).toMatchObject([{level: 'debug', context: undefined}])
  })
})
