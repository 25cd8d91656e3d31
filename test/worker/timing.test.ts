import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {createQueue, paths, range} from '../support/queue.js'

const note = defineTask({key: 'note', handler() {}})
/** With these, whatever happens within a test was not the scan's doing. */
const neverScanning = {scanInterval: '5m', instantScanInterval: '5m'} as const

describeEachDatabase('when a task starts', (kind) => {
  test.each(paths)('delay and runAt hold it until due, by the %s', async (path) => {
    const queue = await createQueue(kind)
    const producer = await queue.producerFor(path, [note])
    const far = await producer.run(note, null, {delay: '1h'})
    const runAt = new Date(Date.now() + 200)
    const ids = [
      await producer.run(note, null, {delay: 200}),
      await producer.run(note, null, {runAt}),
      await producer.run(note, null, {runAt: new Date('2001-02-03T04:05:06.789Z')}),
    ]
    const [delayed, timed, past] = await Promise.all(ids.map((id) => queue.reaches(id, 'succeeded')))
    expect(Number(delayed?.startedAt) - Number(delayed?.createdAt)).toBeGreaterThanOrEqual(200)
    expect(timed?.runAt).toEqual(runAt)
    expect(Number(timed?.startedAt)).toBeGreaterThanOrEqual(Number(runAt))
    expect(past?.runAt).toEqual(new Date('2001-02-03T04:05:06.789Z'))
    const waiting = await queue.read(far)
    expect(waiting).toMatchObject({
      status: 'scheduled',
      attempts: 0,
      waiting: {reason: 'not-due', until: waiting.runAt},
    })
    expect(Number(waiting.runAt) - Number(waiting.createdAt)).toBe(3_600_000)
  })

  test('more tasks than one batch come due at once', async () => {
    const queue = await createQueue(kind)
    await queue.operator.runMany(note, range(1050), {delay: 1})
    await (await queue.startWorker([note])).idle()
    expect(await queue.operator.countTasks({status: 'succeeded'})).toBe(1050)
  })

  test('the highest priority goes first across keys, and the oldest within a priority', async () => {
    const queue = await createQueue(kind)
    const started: unknown[] = []
    const tasks = ['a', 'b'].map((key) => defineTask({key, handler: (name) => void started.push(name)}))
    const plan = [
      ['a', 'lowest', -2_147_483_647],
      ['b', 'usual 1', 0],
      ['a', 'high 1', 5],
      ['b', 'low', -1],
      ['b', 'usual 2', 0],
      ['a', 'high 2', 5],
      ['b', 'highest', 2_147_483_647],
      ['a', 'raised', 1],
    ] as const
    for (const [key, name, priority] of plan) await queue.operator.run(key, name, {priority})
    await (await queue.startWorker(tasks, {poolSize: 1})).idle()
    expect(started).toEqual(['highest', 'high 1', 'high 2', 'raised', 'usual 1', 'usual 2', 'low', 'lowest'])
  })

  test('a key that runs out at one priority keeps its place at the next', async () => {
    const queue = await createQueue(kind)
    const started: unknown[] = []
    const tasks = ['a', 'b'].map((key) => defineTask({key, handler: (priority) => void started.push(priority)}))
    const plan = [
      ['a', 5, 11],
      ['a', 3, 12],
      ['b', 5, 15],
      ['b', 0, 12],
    ] as const
    for (const [key, priority, count] of plan)
      await queue.operator.runMany(key, Array(count).fill(priority), {priority})
    await (await queue.startWorker(tasks, {poolSize: 10})).idle()
    expect(started).toEqual([...Array(26).fill(5), ...Array(12).fill(3), ...Array(12).fill(0)])
  })

  test('an urgent task passes a backlog that is being worked off', async () => {
    const queue = await createQueue(kind)
    const started: unknown[] = []
    const step = defineTask({
      key: 'step',
      async handler(name, task) {
        started.push(name)
        if (name === 2) await task.run('step', 'urgent', {priority: 1})
      },
    })
    await queue.operator.runMany(step, range(6))
    await (await queue.startWorker([step], {poolSize: 1})).idle()
    expect(started).toEqual([0, 1, 2, 'urgent', 3, 4, 5])
  })

  test('a key with a long backlog does not starve the keys that came later', async () => {
    const queue = await createQueue(kind)
    const started: string[] = []
    const keys = ['flood', 'a', 'b', 'c', 'd', 'e', 'limited']
    const tasks = keys.map((key) =>
      defineTask({key, handler: () => void started.push(key), ...(key === 'limited' && {concurrency: 5})}),
    )
    await queue.operator.runMany('flood', range(200))
    for (const key of keys.slice(1)) await queue.operator.runMany(key, range(2))
    await (await queue.startWorker(tasks, {poolSize: 2})).idle()
    expect(started).toHaveLength(212)
    expect(started.slice(0, 20).filter((key) => key !== 'flood')).toHaveLength(12)
  })

  test.each(paths)('a producer that takes each slot as it frees does not starve a task from the %s', async (path) => {
    const queue = await createQueue(kind)
    let ended = gate()
    let served = false
    let other: Promise<string> | undefined
    const busy = defineTask({
      key: 'busy',
      async handler() {
        other ??= (path === 'scan' ? queue.operator : worker).run('other')
        await other
        // The producer goes on just after this handler has given up its slot.
        process.nextTick(ended.open)
      },
    })
    const wanted = defineTask({key: 'other', handler: () => (served = true)})
    const worker = await queue.startWorker([busy, wanted], {poolSize: 1})
    const producing = (async () => {
      while (!served && worker.workerId) {
        ended = gate()
        await Promise.all([worker.run(busy), ended])
      }
    })()
    await until(() => served, 'the other task to run')
    await producing
  })

  test('what this process enqueues, delays, retries and orders needs no scan', async () => {
    const queue = await createQueue(kind)
    const flaky = defineTask({
      key: 'flaky',
      retryTimes: 1,
      retryInterval: 30,
      concurrency: 1,
      handler(_, task) {
        if (task.attempt === 1) throw new Error('once')
      },
    })
    const worker = await queue.startWorker([note, flaky], {...neverScanning, poolSize: 2})
    const hooked = await worker.run(note)
    const batches = [
      () => worker.runMany(note, range(10)),
      () => worker.runMany(note, range(2), {delay: 30}),
      () => worker.runMany(note, range(3), {orderKey: 'line'}),
      () => worker.runMany(flaky, range(3)),
    ]
    await queue.reaches(hooked, 'succeeded')
    for (const enqueue of batches) for (const id of await enqueue()) await queue.reaches(id, 'succeeded')
  })
})

describeEachDatabase(
  'a wake-up',
  (kind) => {
    test('brings what another process enqueues, delays, resumes and reruns, with no scan', async () => {
      const queue = await createQueue(kind)
      const {operator} = queue
      // On SQLite this is also how often the change counter is read. Idle scans soon grow minutes apart.
      await queue.startWorker([note], {...neverScanning, ...(kind === 'sqlite' && {instantScanInterval: 20})})
      const id = await operator.run(note)
      await queue.reaches(id, 'succeeded')
      await queue.reaches(await operator.run(note, null, {delay: 30}), 'succeeded')
      await queue.reaches(await operator.run(note, null, {orderKey: 'line'}), 'succeeded')
      await operator.pause('note')
      await operator.rerun({ids: [id]}, {force: true})
      await operator.resume('note')
      expect(await queue.reaches(id, 'succeeded')).toMatchObject({attempts: 2})
    })
  },
  {only: ['postgres', 'sqlite']},
)
