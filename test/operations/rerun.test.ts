import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {z} from 'zod'
import {describeEachDatabase, gate} from '../support/index.js'
import {aborted, createQueue, range} from '../support/queue.js'
import {insertRows} from './rows.js'

describeEachDatabase('rerun', (kind) => {
  test('takes failed, cancelled and abnormal tasks, and the rest only by force', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const statuses = ['failed', 'cancelled', 'succeeded', 'initialized', 'running']
    await insertRows(queue, [...statuses.map((status) => ({task_status: status})), {task_status: 'running', ago: 60}])
    const ids = range(6).map((place) => String(place + 1))
    const report = await operator.rerun({ids}, {dryRun: true})
    expect(report.refused.map(({id}) => id)).toEqual(['3', '4', '5'])
    for (const call of ['rerun', 'cancel', 'purge']) {
      await expect(operator[call]({ids: undefined})).rejects.toThrow(/only undefined fields \(ids\)/)
    }
    expect(await queue.statuses(ids)).toEqual([...statuses, 'running'])
    expect(await operator.rerun({})).toEqual({changed: 3, refused: [], interrupted: false})
    expect(await operator.forceRerunTasks(ids, 'succeeded')).toBe(1)
    expect((await operator.listTasks({status: 'running'})).tasks).toMatchObject([{id: '5'}])
    expect(await operator.countTasks({status: 'initialized', abnormal: false})).toBe(5)
  })

  test('brings a cancelled future task back with its due time, and spreads only the others', async () => {
    const {operator, read} = await createQueue(kind)
    const past = new Date('2020-01-01T00:00:00Z')
    const ids = [
      await operator.run('a', 1, {runAt: past}),
      await operator.run('a', 2, {delay: '365d'}),
      await operator.run('a', 3),
    ]
    const {runAt} = await read('2')
    await operator.cancel({ids})
    await operator.rerun({ids}, {keepRunAt: true, spread: '3h'})
    const [overdue, future, plain] = await Promise.all(ids.map(read))
    expect(overdue).toMatchObject({status: 'initialized', runAt: past})
    expect(future).toMatchObject({status: 'scheduled', runAt})
    expect(plain.status).toBe('scheduled')
    expect(+plain.runAt - +plain.updatedAt).toBe(2 * 3_600_000)
    await operator.rerun({ids}, {force: true})
    expect(await read('2')).toMatchObject({status: 'initialized', runAt: null})
  })

  test('starts the retries afresh, keeps the history, and can correct the argument', async () => {
    const queue = await createQueue(kind)
    const send = defineTask({
      key: 'send',
      argument: z.string(),
      retryTimes: 1,
      retryInterval: 0,
      handler: (to) => (to.includes('@') ? to : Promise.reject(new Error('no address'))),
    })
    const worker = await queue.startWorker([send])
    const ids = [await worker.run(send, 'ann')]
    const [id = ''] = ids
    await queue.reaches(id, 'failed')
    await worker.rerun({ids}, {actor: 'bob'})
    expect(await queue.reaches(id, 'failed')).toMatchObject({attempts: 4, retries: 1})
    await expect(worker.rerun({ids}, {argument: 5})).rejects.toMatchObject({code: 'INVALID_ARGUMENT'})
    await expect(worker.rerun({key: 'send'}, {argument: 'a@b'})).rejects.toMatchObject({code: 'INVALID_OPTION'})
    await worker.rerun({ids}, {argument: 'ann@example.com'})
    expect(await worker.waitFor(id)).toBe('ann@example.com')
    const {history} = await queue.read(id)
    expect(history.map(({event}) => event)).toEqual(['failed', 'failed', 'rerun', 'failed', 'failed', 'rerun'])
    expect([history[2]?.actor, history[5]?.message]).toEqual(['bob', expect.stringContaining('it had been: "ann"')])
  })

  test('by force aborts a running attempt and refuses its outcome', async () => {
    const queue = await createQueue(kind)
    const [begun, firstEnded] = [gate(), gate()]
    const slow = defineTask({
      key: 'slow',
      async handler(_, {attempt, signal}) {
        begun.open()
        await (attempt === 1 ? aborted(signal) : firstEnded)
        return attempt
      },
    })
    const worker = await queue.startWorker([slow])
    worker.on('stale', () => firstEnded.open())
    const id = await worker.run(slow)
    await begun
    await worker.rerun({ids: [id]}, {force: true})
    expect(await worker.waitFor(id)).toBe(2)
  })

  test('spreads many tasks evenly, and keeps what it has done when it is interrupted', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    await insertRows(
      queue,
      range(1200).map(() => ({task_status: 'failed'})),
    )
    const stop = new AbortController()
    const report = await operator.rerun({}, {signal: stop.signal, onProgress: () => stop.abort()})
    expect(report).toEqual({changed: 500, refused: [], interrupted: true})
    expect(await operator.rerun({}, {spread: '700m'})).toMatchObject({changed: 700, interrupted: false})
    const tasks = await Promise.all(['501', '502', '1001', '1200'].map(queue.read))
    const delays = tasks.map(({runAt, updatedAt}) => runAt && (Number(runAt) - Number(updatedAt)) / 60_000)
    expect(delays).toEqual([null, 1, 500, 699])
  })

  test('two at once rerun each task once, and one in a transaction that rolls back none', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    await insertRows(
      queue,
      range(600).map(() => ({task_status: 'failed'})),
    )
    const undone = operator.transaction(async () => {
      expect(await operator.rerun({})).toMatchObject({changed: 600})
      throw new Error('rolled back')
    })
    await expect(undone).rejects.toThrow('rolled back')
    const [one, other] = await Promise.all([operator.rerun({}), operator.rerun({})])
    expect(one.changed + other.changed).toBe(600)
    expect((await queue.read('600')).history).toHaveLength(1)
  })
})
