import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import {setTimeout as sleep} from 'node:timers/promises'
import {defineTask, type TaskManager} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, projectFolder, startNode, until} from '../../support/index.js'
import {busiestWindow, createQueue, overlapMeter, paths, range} from '../../support/queue.js'

async function startTimes(manager: TaskManager, key: string) {
  const {tasks} = await manager.listTasks({key, status: 'succeeded'}, {limit: 1000})
  return tasks.map(({startedAt}) => Number(startedAt))
}

const workerProgram = `
import {appendFileSync} from 'node:fs'
import {setTimeout as sleep} from 'node:timers/promises'
import {TaskManager} from 'task-cli'

async function handler() {
  appendFileSync('marks', '+')
  await sleep(5)
  appendFileSync('marks', '-')
}
const tasks = [{key: 'narrow', concurrency: 2, handler}, {key: 'paced', rateLimit: {limit: 7, interval: 150}, handler() {}}]
await new TaskManager({database: process.env.TASK_CLI_DATABASE_URL, scanInterval: 20, tasks}).start()
console.log('started')
`

describeEachDatabase('limits', (kind) => {
  test.each(paths)('concurrency is exact across workers and follows its overrides, from the %s', async (path) => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const running: Array<() => void> = []
    const narrow = defineTask({
      key: 'narrow',
      concurrency: 2,
      handler: () => new Promise<void>((end) => running.push(end)),
    })
    const workers = await queue.startWorkers(3, [narrow])
    const producers = path === 'scan' ? [operator, operator, operator] : workers
    const ids = (await Promise.all(producers.map((producer) => producer.runMany(narrow, range(5))))).flat()
    async function settlesAt(count: number) {
      await until(() => running.length >= count)
      await queue.caughtUp(...workers)
      expect(running).toHaveLength(count)
    }
    const endAll = () => {
      for (const end of running.splice(0)) end()
    }

    await settlesAt(2)
    const [waiting] = (await operator.listTasks({ids, status: 'initialized'})).tasks
    expect((await queue.read(waiting?.id ?? '')).waiting).toEqual({
      reason: 'limited',
      message: expect.stringContaining('2 at once'),
    })
    expect(await operator.setLimits('narrow', {concurrency: 5})).toMatchObject({
      concurrency: 5,
      defined: {concurrency: 2},
      override: {concurrency: 5},
    })
    await settlesAt(5)
    await operator.setLimits('narrow', {concurrency: 1})
    await settlesAt(5)
    endAll()
    await settlesAt(1)
    await operator.setLimits('narrow', {concurrency: null})
    await settlesAt(2)
  })

  test('an override limits a key that had no limit, closes its commit hook, and outlives a restart', async () => {
    const queue = await createQueue(kind)
    const meter = overlapMeter()
    const free = defineTask({key: 'free', handler: () => meter.during(() => sleep(3))})
    const worker = await queue.startWorker([free])
    await worker.setLimits('free', {concurrency: 1})
    await worker.runMany(free, range(10))
    await worker.stop()
    await worker.start()
    await worker.runMany(free, range(10))
    await worker.idle()
    expect(meter.peak).toBe(1)
  })

  test.each(paths)('rateLimit is exact across workers, counts retries and can be raised, from the %s', async (path) => {
    const queue = await createQueue(kind)
    let starts = 0
    const paced = defineTask({
      key: 'paced',
      rateLimit: {limit: 5, interval: '1h'},
      retryTimes: 1,
      retryInterval: 0,
      handler() {
        if (++starts === 1) throw new Error('once')
      },
    })
    const workers = await queue.startWorkers(3, [paced])
    const producer = (path === 'commit hook' && workers[0]) || queue.operator
    await producer.waitFor(await producer.run(paced))
    await producer.runMany(paced, range(20))
    async function settlesAt(count: number) {
      await until(() => starts >= count)
      await queue.caughtUp(...workers)
      expect(starts).toBe(count)
    }
    await settlesAt(5)
    await queue.operator.setLimits('paced', {rateLimit: {limit: 8, interval: '1h'}})
    await settlesAt(8)
    await queue.operator.setLimits('paced', {concurrency: 3})
    expect(await queue.operator.getLimits('paced')).toMatchObject({concurrency: 3, rateLimit: {limit: 8}})
    await queue.operator.setLimits('paced', {rateLimit: {limit: 8, interval: 50}})
    await settlesAt(22)
  })

  test('keys at their limit leave the free slots to a lower priority', async () => {
    const queue = await createQueue(kind)
    const keys = ['urgent', 'pressing']
    // Each claim meets the limit, and by the next there is room again.
    const tasks = keys.map((key) => defineTask({key, rateLimit: {limit: 1, interval: 1}, handler() {}}))
    for (const key of keys) await queue.operator.runMany(key, range(30), {priority: 1})
    const id = await queue.operator.run('usual')
    const worker = await queue.startWorker([...tasks, {key: 'usual', handler() {}}])
    const started: string[] = []
    worker.on('started', ({key}) => started.push(key))
    await queue.reaches(id, 'succeeded')
    expect(started.indexOf('usual')).toBeLessThan(5)
  })

  test('both hold across processes', async () => {
    const {database, operator} = await createQueue(kind)
    const cwd = projectFolder({'worker.mjs': workerProgram})
    await Promise.all(range(3).map(() => startNode('worker.mjs', {cwd, database}).waitForOutput('started')))
    await operator.runMany('narrow', range(60))
    await operator.runMany('paced', range(42))
    await until(async () => (await operator.countTasks({status: 'succeeded'})) === 102)
    let running = 0
    const counts = [...readFileSync(join(cwd, 'marks'), 'utf8')].map((mark) => (mark === '+' ? ++running : --running))
    expect([counts.length, Math.max(...counts)]).toEqual([120, 2])
    expect(busiestWindow(await startTimes(operator, 'paced'), 150)).toBe(7)
  })

  test('a throttled backlog raises no alarm, not even when its limit is lifted, unless nobody serves it', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const finish = gate()
    await operator.setLimits('narrow', {concurrency: 1})
    const ids = await operator.runMany('narrow', range(3))
    await queue.backdate(ids)
    expect(await operator.countTasks({abnormal: true})).toBe(3)
    await queue.startWorker([{key: 'narrow', handler: () => finish}], {poolSize: 1})
    expect(await operator.countTasks({abnormal: true})).toBe(0)
    await operator.setLimits('narrow', {concurrency: null})
    expect(await operator.countTasks({abnormal: true})).toBe(0)
    finish.open()
  })

  test('a wrong override is refused whole', async () => {
    const {operator} = await createQueue(kind)
    const wrong = [
      {concurrency: 0},
      {concurrency: 1.5},
      {concurrency: 2, rateLimit: {limit: 1, interval: 0}},
      {rate: 1},
    ]
    for (const limits of wrong)
      await expect(operator.setLimits('a', limits)).rejects.toMatchObject({code: 'INVALID_OPTION'})
    await expect(operator.setLimits('', {concurrency: 1})).rejects.toMatchObject({code: 'INVALID_OPTION'})
    expect(await operator.getLimits('a')).toMatchObject({concurrency: null, rateLimit: null})
    const widest = {concurrency: 2_147_483_647, rateLimit: {limit: 2_147_483_647, interval: 365 * 86_400_000}}
    expect(await operator.setLimits('a', widest)).toMatchObject(widest)
  })
})
