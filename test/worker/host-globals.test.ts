import {AsyncLocalStorage} from 'node:async_hooks'
import {runInNewContext} from 'node:vm'
import {Kysely, PostgresDialect} from 'kysely'
import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test, vi} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, projectFolder, runNode} from '../support/index.js'

const echo = {key: 'echo', handler: (argument) => argument}

describeEachDatabase("the host's globals", (kind) => {
  test('a handler inherits the context of no request, and of no other handler', async () => {
    const database = await createDatabase(kind)
    const storage = new AsyncLocalStorage()
    const who = {
      key: 'who',
      handler(name) {
        const inherited = storage.getStore() ?? 'nobody'
        storage.enterWith(name)
        return inherited
      },
    }
    const manager = await storage.run('first request', async () => {
      const made = await createManager(database, {tasks: [who]})
      await made.start()
      return made
    })
    // The first round starts at its commit, and the others are claimed.
    for (const options of [{}, {delay: 1}, {delay: 1}]) {
      const ids = await storage.run('second request', () => manager.runMany(who, ['a', 'b', 'c'], options))
      expect(await Promise.all(ids.map((id) => manager.waitFor(id)))).toEqual(['nobody', 'nobody', 'nobody'])
    }
  })

  test('tasks run, retry and stop under fake timers', async () => {
    const database = await createDatabase(kind)
    const flaky = {
      key: 'flaky',
      retryTimes: 1,
      retryInterval: () => 5,
      handler: (_, {attempt}) => (attempt === 1 ? Promise.reject(new Error('Not yet')) : 'done'),
    }
    const manager = await createManager(database, {tasks: [flaky]})
    vi.useFakeTimers({now: 0})
    onTestFinished(() => void vi.useRealTimers())
    await manager.start()
    expect(await manager.waitFor(await manager.run(flaky))).toBe('done')
    await manager.idle()
    expect(await manager.doctor()).toContainEqual(expect.objectContaining({check: 'clock', level: 'ok'}))
    await manager.stop()
  })

  test('tasks are enqueued and run after the global Promise was replaced', async () => {
    const manager = await createManager(await createDatabase(kind), {tasks: [echo]})
    vi.stubGlobal('Promise', class extends Promise<unknown> {})
    onTestFinished(() => void vi.unstubAllGlobals())
    await manager.start()
    const ids = [await manager.run(echo, 1), await manager.transaction(() => manager.run(echo, 2, {uniqueKey: 'a'}))]
    expect([await manager.waitFor(ids[0]), await manager.waitFor(ids[1])]).toEqual([1, 2])
  })
})

test("another realm's errors and dates count as such, as Node's own must under Jest", async () => {
  const refused = runInNewContext(
    "Object.assign(new AggregateError([new Error('connect ECONNREFUSED')]), {code: 'ECONNREFUSED'})",
  )
  const database = new Kysely({dialect: new PostgresDialect({pool: () => Promise.reject(refused)})})
  const failure = {code: 'CONNECTION_FAILED', message: expect.stringMatching(/: connect ECONNREFUSED$/)}
  await expect(new TaskManager({database}).run(echo)).rejects.toMatchObject(failure)

  const manager = await createManager(await createDatabase('sqlite'))
  const id = await manager.run(echo, 1, {runAt: runInNewContext('new Date(4e12)')})
  expect(await manager.getTask(id)).toMatchObject({runAt: new Date(4e12)})
  await expect(manager.run(echo, runInNewContext('new Date(NaN)'))).rejects.toThrow('an invalid Date')
})

test('a request that loads the library leaves nothing in its handlers', async () => {
  const script = `
    import {AsyncLocalStorage} from 'node:async_hooks'
    import {createRequire} from 'node:module'
    const storage = new AsyncLocalStorage()
    const {TaskManager} = storage.run('request', () => createRequire(import.meta.url)('task-cli'))
    const manager = new TaskManager({dryRun: true, tasks: [{key: 'who', handler: () => storage.getStore() ?? 'nobody'}]})
    await manager.start()
    console.log('ran as', await manager.waitFor(await manager.run('who')))
    await manager.stop()`
  const {stdout} = await runNode('main.js', {cwd: projectFolder({'main.js': script})})
  expect(stdout).toContain('ran as nobody')
})
