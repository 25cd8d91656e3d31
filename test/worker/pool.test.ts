import {setImmediate as nextTurn} from 'node:timers/promises'
import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {aborted, createQueue, overlapMeter, paths, range} from '../support/queue.js'

const ANALYZE = {sqlite: 'analyze', postgres: 'analyze tasks', mysql: 'analyze table tasks'}

describeEachDatabase('the pool', (kind) => {
  test.each(paths)('of 4 never runs more, and quick tasks pass a slow one, from the %s', async (path) => {
    const queue = await createQueue(kind)
    const meter = overlapMeter()
    const [slowEnds, poolIsFull] = [gate(), gate()]
    const work = defineTask({
      key: 'work',
      handler: (name) => meter.during(() => (name === 'slow' ? slowEnds : poolIsFull.then(() => nextTurn()))),
    })
    const producer = await queue.producerFor(path, [work], {poolSize: 4})
    const slow = await producer.run(work, 'slow')
    // From here on the planner believes in a table of one row.
    await queue.database.query(ANALYZE[kind])
    await Promise.all([producer.runMany(work, range(100)), ...range(100).map((place) => producer.run(work, place))])
    await until(() => meter.now >= 4)
    expect(await producer.countTasks({status: 'running'})).toBe(4)
    poolIsFull.open()
    await until(async () => (await producer.countTasks({status: 'succeeded'})) === 200)
    expect(await queue.statuses([slow])).toEqual(['running'])
    slowEnds.open()
    await queue.reaches(slow, 'succeeded')
    expect(meter.peak).toBe(4)
  })
})

describeEachDatabase('timeout', (kind) => {
  test.each(paths)('aborts and fails each attempt by itself, from the %s', async (path) => {
    const queue = await createQueue(kind)
    const reasons: unknown[] = []
    const slow = defineTask({
      key: 'slow',
      timeout: 30,
      retryTimes: 1,
      retryInterval: 0,
      async handler(hangs: number, {attempt, signal}) {
        if (attempt > hangs) return 'in time'
        await aborted(signal)
        reasons.push(signal.reason.code)
        return 'too late'
      },
    })
    const producer = await queue.producerFor(path, [slow])
    const failed = await queue.reaches(await producer.run(slow, 2), 'failed')
    expect(failed).toMatchObject({
      attempts: 2,
      result: null,
      lastError: expect.stringContaining('timed out after 30ms'),
    })
    expect(await queue.reaches(await producer.run(slow, 1), 'succeeded')).toMatchObject({
      attempts: 2,
      result: 'in time',
    })
    expect(reasons).toEqual(['TIMEOUT', 'TIMEOUT', 'TIMEOUT'])
  })

  test('leaves behind handlers that ignore it, but never more than two pools of them', async () => {
    const queue = await createQueue(kind)
    await queue.database.query('create table effects (id integer)')
    const [wakeUp, neighbourEnds] = [gate(), gate()]
    const meter = overlapMeter()
    const lateWrites: unknown[] = []
    const deaf = defineTask({
      key: 'deaf',
      timeout: 20,
      handler: (ignores, task) =>
        meter.during(async () => {
          if (!ignores) return 'in time'
          await wakeUp
          const write = task.transaction((tx) => tx.insertInto('effects').values({id: 1}).execute())
          lateWrites.push(await write.catch((error) => error.code))
          return 'too late'
        }),
    })
    const neighbour = defineTask({key: 'neighbour', handler: (_, {signal}) => neighbourEnds.then(() => signal.aborted)})
    const worker = await queue.startWorker([deaf, neighbour], {poolSize: 2})
    const beside = await worker.run(neighbour)
    const stuck = await worker.runMany(deaf, [true, true, true, true])
    const last = await worker.run(deaf, false)
    await until(() => meter.now > 0)
    await queue.reaches(await until(() => stuck[0]), 'failed')
    neighbourEnds.open()
    expect(await worker.waitFor(beside)).toBe(false)

    for (const id of stuck) await queue.reaches(id, 'failed')
    expect(worker.health()).toEqual({healthy: false, reason: expect.stringContaining('ignore their signal')})
    expect(await queue.statuses([last])).toEqual(['initialized'])
    expect(meter.peak).toBe(4)

    wakeUp.open()
    expect(await worker.waitFor(last)).toBe('in time')
    await until(() => meter.now === 0)
    expect(lateWrites).toEqual(stuck.map(() => 'STALE_ATTEMPT'))
    expect(await queue.database.query('select * from effects')).toEqual([])
    for (const id of stuck) expect(await queue.read(id)).toMatchObject({status: 'failed', result: null, attempts: 1})
    expect(worker.health()).toEqual({healthy: true})
  })
})
