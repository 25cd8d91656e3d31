import {setImmediate as nextTurn} from 'node:timers/promises'
import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../../support/index.js'
import {aborted, createQueue, overlapMeter, paths, range} from '../../support/queue.js'

const line = {orderKey: 'account-1'}

/** Notes each start, and fails while its argument is in `broken`. */
function recorder(...broken: unknown[]) {
  const started: unknown[] = []
  const failing = new Set(broken)
  const event = defineTask({
    key: 'event',
    handler(name) {
      started.push(name)
      if (failing.has(name)) throw new Error('down')
    },
  })
  return {event, started, failing}
}

describeEachDatabase('orderKey', (kind) => {
  test.each(paths)('keeps id order across keys, priorities, retries and workers, from the %s', async (path) => {
    const queue = await createQueue(kind)
    const lines = range(4).map(() => ({meter: overlapMeter(), started: [] as number[]}))
    const allBegun = gate()
    const tasks = ['created', 'updated', 'deleted'].map((key) =>
      defineTask({
        key,
        retryTimes: 1,
        retryInterval: 5,
        cleanSucceeded: key === 'deleted',
        handler([place, step]: [number, number], {attempt, snooze}) {
          return lines[place]?.meter.during(async () => {
            lines[place]?.started.push(step)
            if (lines.every(({started}) => started.length > 0)) allBegun.open()
            await allBegun
            await nextTurn()
            if (attempt === 1 && step % 4 === 1) throw new Error('once')
            if (attempt === 1 && step % 4 === 3) snooze(5)
          })
        },
      }),
    )
    // No worker has every handler, so each turn has to cross from one to another.
    const workers = await Promise.all(tasks.map((task) => queue.startWorker(tasks.filter((other) => other !== task))))
    for (const step of range(9)) {
      const producer = (path === 'commit hook' && workers[(step + 1) % 3]) || queue.operator
      const arguments_ = range(4).map((place): [number, number] => [place, step])
      const orderKey = ([place]: [number, number]) => `line ${place}`
      await producer.runMany(tasks[step % 3] as (typeof tasks)[0], arguments_, {orderKey, priority: step})
    }
    await until(
      async () =>
        (await queue.operator.countTasks({status: 'succeeded'})) === 24 && (await queue.operator.countTasks()) === 24,
    )
    for (const {meter, started} of lines) {
      expect(started).toEqual([0, 1, 1, 2, 3, 3, 4, 5, 5, 6, 7, 7, 8])
      expect(meter.peak).toBe(1)
    }
  })

  test.each(['rerun', 'cancel'] as const)(
    'a failed task holds up its line, and is named, until a %s',
    async (remedy) => {
      const queue = await createQueue(kind)
      const {operator} = queue
      const {event, started, failing} = recorder('b')
      const worker = await queue.startWorker([event])
      const [, head = '', ...behind] = await worker.runMany(event, ['a', 'b', 'c'], line)
      await queue.reaches(head, 'failed')
      behind.push(await worker.run(event, 'd', line))
      await worker.waitFor(await worker.run(event, 'elsewhere', {orderKey: 'account-1 '}))
      await worker.idle()
      expect(started).toEqual(['a', 'b', 'elsewhere'])

      await queue.backdate([head, ...behind])
      for (const id of behind) {
        const {waiting, abnormal} = await queue.read(id)
        expect(waiting).toMatchObject({reason: 'behind', behind: {id: head, status: 'failed'}})
        expect(waiting?.message).toContain('Rerun or cancel')
        expect(abnormal).toBeNull()
      }
      for (const dryRun of [true, false]) {
        expect(await operator.purge({status: 'failed'}, {olderThan: 0, dryRun})).toMatchObject({purged: 0})
      }

      failing.clear()
      await operator[remedy]({ids: [head]})
      for (const id of behind) await queue.reaches(id, 'succeeded')
      expect(started.slice(3)).toEqual(remedy === 'rerun' ? ['b', 'c', 'd'] : ['c', 'd'])
    },
  )

  test('a cancelled task keeps its turn until its handler ends, and a rerun one rejoins at the front', async () => {
    const queue = await createQueue(kind)
    const [sawAbort, letGo] = [gate(), gate()]
    const started: unknown[] = []
    const event = defineTask({
      key: 'event',
      async handler(name, {signal}) {
        started.push(name)
        if (name === 'b')
          await aborted(signal)
            .then(sawAbort.open)
            .then(() => letGo)
      },
    })
    const [a = '', b = '', c = ''] = await queue.operator.runMany(event, ['a', 'b', 'c'], line)
    await queue.operator.cancel({ids: [a]})
    const worker = await queue.startWorker([event])
    await until(() => started.length > 0)
    await worker.rerun({ids: [a]})
    await queue.caughtUp(worker)
    expect((await queue.read(a)).waiting).toMatchObject({behind: {id: b, status: 'running'}})
    await worker.cancel({ids: [b]})
    await sawAbort
    expect(started).toEqual(['b'])
    letGo.open()
    await queue.reaches(c, 'succeeded')
    expect(started).toEqual(['b', 'a', 'c'])
  })

  test('cancelling a long line lets none of it run in between', async () => {
    const queue = await createQueue(kind)
    const {event, started} = recorder(0)
    const worker = await queue.startWorker([event])
    const [head = ''] = await worker.runMany(event, range(510), line)
    await queue.reaches(head, 'failed')
    const onProgress = () => queue.caughtUp(worker)
    const report = await worker.cancel({...line, status: ['failed', 'initialized']}, {onProgress})
    expect(started).toEqual([0])
    expect(report).toMatchObject({changed: 510})
  })

  test('a delayed or paused task holds up those behind it', async () => {
    const queue = await createQueue(kind)
    const {event, started} = recorder()
    const worker = await queue.startWorker([event, {...event, key: 'paused'}])
    await worker.pause('paused')
    const delayed = await worker.run(event, 'a', {...line, delay: '1h'})
    const paused = await worker.run('paused', 'b', line)
    const last = await worker.run(event, 'c', line)
    await worker.idle()
    expect((await queue.read(last)).waiting).toMatchObject({behind: {id: delayed, status: 'scheduled'}})
    await worker.rerun({ids: [delayed]}, {force: true})
    await worker.waitFor(delayed)
    await worker.idle()
    expect((await queue.read(last)).waiting).toMatchObject({behind: {id: paused, status: 'initialized'}})
    await worker.resume('paused')
    await worker.waitFor(last)
    expect(started).toEqual(['a', 'b', 'c'])
  })

  test('takes rows written by plain SQL, and outlives a purge and a head deleted by hand', async () => {
    const queue = await createQueue(kind)
    const {event, started} = recorder(2)
    const rows = range(5).map((step) => `('event', '${step}', 'account-1')`)
    await queue.database.query(`insert into tasks (task_key, argument, order_key) values ${rows.join(', ')}`)
    await queue.operator.cancel({ids: [1]})
    expect(await queue.operator.purge({status: 'cancelled'}, {olderThan: 0})).toMatchObject({purged: 1})
    await queue.startWorker([event])
    await queue.reaches('3', 'failed')
    await queue.database.query('delete from tasks where id = 3')
    await queue.reaches('5', 'succeeded')
    expect(started).toEqual([1, 2, 3, 4])
  })

  test('more lines than one batch all move', async () => {
    const queue = await createQueue(kind)
    const {event, started} = recorder()
    await queue.operator.runMany(event, range(1200), {orderKey: (step) => `line ${Number(step) % 1050}`})
    await queue.startWorkers(2, [event])
    await until(() => started.length === 1200)
    expect(range(150).filter((step) => started.indexOf(step) > started.indexOf(step + 1050))).toEqual([])
  })
})
