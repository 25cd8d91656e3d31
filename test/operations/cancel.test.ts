import {defineTask, type RunningTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {aborted, createQueue, paths, range} from '../support/queue.js'
import {insertRows} from './rows.js'

describeEachDatabase('cancel', (kind) => {
  test.each(paths)('aborts a task on another worker, which then uses no retry, from the %s', async (path) => {
    const queue = await createQueue(kind)
    const [begun, sawAbort, letGo] = [gate(), gate<Error>(), gate()]
    const long = defineTask({
      key: 'long',
      retryTimes: 3,
      async handler(_, {signal}) {
        begun.open()
        await aborted(signal)
        sawAbort.open(signal.reason)
        await letGo
        throw signal.reason
      },
    })
    const producer = await queue.producerFor(path, [long], {leaseTimeout: '4s'})
    const id = await producer.run(long, null, {uniqueKey: 'one'})
    await begun
    for (const actor of ['ann', 'bob'])
      expect(await queue.operator.cancel({ids: [id]}, {actor})).toMatchObject({changed: 1})
    expect(await queue.read(id)).toMatchObject({status: 'running', cancelling: true})
    expect(await producer.run(long, null, {uniqueKey: 'one'})).toBe(id)
    expect((await sawAbort).message).toBe('The task was cancelled.')
    letGo.open()
    expect(await queue.reaches(id, 'cancelled')).toMatchObject({
      attempts: 1,
      retries: 0,
      cancelling: false,
      history: [
        {event: 'cancelled', actor: 'ann'},
        {event: 'cancelled', attempt: 1, duration: expect.any(Number), workerId: expect.any(String)},
      ],
    })
  })

  test('records the attempt that a dead worker cannot', async () => {
    const queue = await createQueue(kind)
    await insertRows(queue, [{task_status: 'running', worker_id: 'gone', attempts: 2}])
    await queue.operator.cancel({ids: [1]}, {actor: 'ann'})
    expect((await queue.read('1')).history).toMatchObject([{event: 'cancelled', actor: 'ann', attempt: 2}])
  })

  test('stands whatever the handler does before its worker hears of it', async () => {
    const queue = await createQueue(kind)
    await queue.database.query('create table effects (id integer)')
    const proceed = gate()
    const endings: Record<string, (task: RunningTask) => unknown> = {
      returns: () => 'done',
      throws: () => Promise.reject(new Error('down')),
      snoozes: (task) => task.snooze(0),
      commits: (task) => task.transaction((tx) => tx.insertInto('effects').values({id: 1}).execute()),
    }
    const racer = defineTask({
      key: 'racer',
      retryTimes: 3,
      retryInterval: 0,
      handler: (ending: string, task) => proceed.then(() => endings[ending]?.(task)),
    })
    const worker = await queue.startWorker([racer, {...racer, key: 'clean', cleanSucceeded: true}])
    const ids = [...(await worker.runMany(racer, Object.keys(endings))), await worker.run('clean', 'returns')]
    // Not through a manager, which on PostgreSQL would tell the worker at once.
    await queue.database.query('update tasks set cancelling = 1')
    proceed.open()
    for (const id of ids) expect(await queue.reaches(id, 'cancelled')).toMatchObject({attempts: 1, result: null})
    expect(await queue.database.query('select * from effects')).toEqual([])
  })

  test('a task that was reported as waiting never runs, however close the race', async () => {
    const queue = await createQueue(kind)
    const ran = new Set<string>()
    const quick = defineTask({key: 'quick', handler: (_, {id}) => void ran.add(id)})
    await queue.startWorkers(2, [quick], {poolSize: 2})
    const found = new Map<string, unknown>()
    for (const round of range(10)) {
      const ids = await queue.operator.runMany(quick, range(20), {delay: round % 2})
      if (round > 1) await until(() => ran.has(ids[0] ?? ''), 'the first to start', {interval: 1})
      await queue.operator.cancel(
        {ids},
        {onProgress: (changes) => changes.map(({id, status}) => found.set(id, status))},
      )
    }
    await until(async () => (await queue.operator.countTasks({status: 'running'})) === 0)
    const {tasks} = await queue.operator.listTasks({}, {limit: 200})
    for (const {id, status} of tasks) {
      expect(status).toBe(found.get(id) === 'succeeded' ? 'succeeded' : 'cancelled')
      if (['initialized', 'scheduled'].includes(String(found.get(id)))) expect(ran).not.toContain(id)
    }
    expect(tasks).toHaveLength(200)
  })

  test('takes an orphan at once, a failed task only when asked, and says why it left the rest', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const statuses = ['scheduled', 'initialized', 'running', 'failed', 'succeeded']
    const rows = statuses.map((status) => `('a', '${status}', ${status === 'running' ? "'gone'" : 'null'})`)
    await queue.database.query(`insert into tasks (task_key, task_status, worker_id) values ${rows.join(', ')}`)
    const ids = ['1', '2', '3', '4', '5']
    expect(await operator.cancel({key: 'a'}, {dryRun: true})).toMatchObject({changed: 3})
    expect(await queue.statuses(ids)).toEqual(statuses)
    expect(await operator.cancel({key: 'a'})).toEqual({changed: 3, refused: [], interrupted: false})
    expect(await operator.cancel({ids: [9, 5, 4, 1]})).toMatchObject({
      changed: 1,
      refused: [
        {id: '1', reason: 'it is cancelled already'},
        {id: '5', reason: 'it has succeeded'},
        {id: '9', reason: 'there is no such task'},
      ],
    })
    expect(await queue.statuses(ids)).toEqual(['cancelled', 'cancelled', 'cancelled', 'cancelled', 'succeeded'])
  })
})
