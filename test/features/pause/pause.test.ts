import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../../support/index.js'
import {createQueue, paths} from '../../support/queue.js'

const mail = defineTask({key: 'mail', handler() {}})
const report = defineTask({key: 'report', handler() {}})

describeEachDatabase('pause', (kind) => {
  test.each(paths)('holds one key on every worker and lets a running task finish, by the %s', async (path) => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const finish = gate()
    const workers = await queue.startWorkers(2, [{key: 'mail', handler: () => finish}, report])
    const producer = (path === 'commit hook' && workers[0]) || operator
    const running = await producer.run(mail)
    await queue.reaches(running, 'running')
    expect([await operator.pause('mail'), await operator.pause('mail')]).toEqual([true, false])
    await queue.caughtUp(...workers)
    const held = [await producer.run(mail), await producer.run(mail, null, {orderKey: 'line'})]
    finish.open()
    await producer.waitFor(running)
    await producer.waitFor(await producer.run(report))
    await queue.caughtUp(...workers)
    for (const id of held) expect(await queue.read(id)).toMatchObject({attempts: 0, waiting: {reason: 'paused'}})
    expect([await operator.resume('mail'), await operator.resume('mail')]).toEqual([true, false])
    for (const id of held) await producer.waitFor(id)
  })

  test('of everything holds at once in its own process and in workers that start later, apart from a key’s own', async () => {
    const queue = await createQueue(kind)
    const first = await queue.startWorker([mail, report])
    await first.pause('mail')
    await first.pause()
    const [mailId, reportId] = [await first.run(mail), await first.run(report)]
    const second = await queue.startWorker([mail, report])
    const laterId = await second.run(report)
    await Promise.all([first.idle(), second.idle()])
    expect(await queue.statuses([mailId, reportId, laterId])).toEqual(['initialized', 'initialized', 'initialized'])
    expect((await queue.read(reportId)).waiting?.message).toBe('Everything is paused.')
    await queue.operator.resume()
    await first.waitFor(laterId)
    await queue.caughtUp(first, second)
    expect(await queue.statuses([mailId, reportId])).toEqual(['initialized', 'succeeded'])
  })

  test('raises no alarm while it lasts or just after, but does once the resumed key is not worked', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    await operator.pause('mail')
    const [paused, forgotten] = [await operator.run(mail), await operator.run(report)]
    await queue.backdate([paused, forgotten])
    const alarms: string[][] = []
    await queue.startWorker([], {checkCallback: (tasks) => alarms.push(tasks.map(({id}) => id))})
    expect(await until(() => alarms[0])).toEqual([forgotten])
    await operator.resume('mail')
    expect((await operator.listTasks({abnormal: true})).tasks).toMatchObject([{id: forgotten}])
    await queue.database.query("update tasks_keys set resumed_at = '2020-01-01 00:00:00.000'")
    expect(await operator.countTasks({abnormal: true})).toBe(2)
    await operator.pause()
    expect(await operator.countTasks({abnormal: true})).toBe(0)
  })
})

describeEachDatabase(
  'a transaction that is open',
  (kind) => {
    test('when its key is paused or limited starts nothing on commit', async () => {
      const queue = await createQueue(kind)
      const finish = gate()
      const worker = await queue.startWorker([mail, {key: 'report', handler: () => finish}])
      const [enqueued, commit] = [gate(), gate()]
      const transaction = worker.transaction(async () => {
        await worker.run(mail)
        await worker.runMany(report, [1, 2, 3])
        enqueued.open()
        await commit
      })
      await enqueued
      await worker.pause('mail')
      await worker.setLimits('report', {concurrency: 1})
      commit.open()
      await transaction
      await queue.caughtUp(worker)
      expect(await worker.backlog()).toMatchObject([
        {key: 'mail', initialized: 1, running: 0},
        {key: 'report', initialized: 2, running: 1},
      ])
      finish.open()
    })
  },
  {only: ['postgres', 'mysql']},
)
