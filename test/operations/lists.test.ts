import {defineTask, type TaskFilter} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {createQueue, range} from '../support/queue.js'
import {insertRows} from './rows.js'

const idsOf = (tasks: Array<{id: string}>) => tasks.map(({id}) => Number(id))

describeEachDatabase('lists', (kind) => {
  test('each filter selects the same tasks for a page, an iteration and a count', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    await insertRows(queue, [
      {ago: 70, task_status: 'failed', last_error: 'Disk 100% FULL', unique_key: 'u'},
      {ago: 60, task_status: 'failed', last_error: "it's a_b\\c", task_key: 'A', order_key: 'o'},
      {ago: 50, task_status: 'succeeded', task_key: 'b', unique_key: 'U'},
      {ago: 40},
      {ago: 35, task_status: 'running'},
      {ago: 2, task_status: 'running', worker_id: 'gone'},
      {ago: 1, task_key: 'b', order_key: 'o '},
      {ago: 90, task_key: 'builtin:clean_up'},
    ])
    const minutesAgo = (minutes: number) => new Date(Date.now() - minutes * 60_000)
    const changedAt = (await queue.read('3')).updatedAt
    const cases: Array<[TaskFilter, number[]]> = [
      [{}, [7, 6, 5, 4, 3, 2, 1]],
      [{ids: [1, '3', 3n, 99]}, [3, 1]],
      [{ids: []}, []],
      [{key: []}, []],
      [{status: []}, []],
      [{key: 'A'}, [2]],
      [{key: ['A', 'b'], status: ['failed', 'succeeded']}, [3, 2]],
      [{since: changedAt, until: minutesAgo(20)}, [5, 4, 3]],
      [{until: changedAt}, [2, 1]],
      [{error: 'full'}, [1]],
      [{error: '%'}, [1]],
      [{error: '_'}, [2]],
      [{error: "'s a_b\\"}, [2]],
      [{uniqueKey: 'u'}, [1]],
      [{orderKey: 'o'}, [2]],
      [{abnormal: true}, [6, 5, 4]],
      [{abnormal: false}, [7, 3, 2, 1]],
      [{abnormal: true, status: 'running', ids: [4, 5]}, [5]],
    ]
    for (const [filter, expected] of cases) {
      const iterated = []
      for await (const task of operator.iterateTasks(filter)) iterated.push(task)
      const found = [
        idsOf((await operator.listTasks(filter)).tasks),
        idsOf(iterated),
        await operator.countTasks(filter),
      ]
      expect([filter, found]).toEqual([filter, [expected, expected, expected.length]])
    }
    const {tasks} = await operator.listTasks({abnormal: true})
    expect(tasks.map(({abnormal}) => abnormal)).toEqual(['orphaned', 'overrunning', 'waiting'])
    expect(idsOf(await operator.queryUnsuccessfulTasks({limit: 3, offset: 2}))).toEqual([5, 4, 2])
  })

  test('pages meet each task once, through equal times, mixed statuses and changes on the way', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const statuses = ['failed', 'succeeded', 'failed', 'cancelled', 'failed']
    await insertRows(
      queue,
      range(1200).map((place) => ({ago: 1 + (place % 2), task_status: statuses[place % 5] ?? ''})),
    )
    const ids = range(1200).map((place) => 1200 - place)
    const expected = [...ids.filter((id) => id % 2 === 1), ...ids.filter((id) => id % 2 === 0)]
    expect(idsOf((await operator.listTasks({ids}, {limit: 1100})).tasks)).toEqual(expected.slice(0, 1100))
    const pages: number[][] = []
    for (let before: string | null | undefined; before !== null; ) {
      const page = await operator.listTasks({}, {limit: 400, before})
      pages.push(idsOf(page.tasks))
      await operator.rerun({ids: idsOf(page.tasks).slice(-3)}, {force: true})
      before = page.next
    }
    expect(pages).toEqual([expected.slice(0, 400), expected.slice(400, 800), expected.slice(800)])
  })

  test('listErrors groups by cause, and its group selects those tasks', async () => {
    const queue = await createQueue(kind)
    const fail = (key: string) => defineTask({key, handler: (message: string) => Promise.reject(new Error(message))})
    const worker = await queue.startWorker([fail('a'), fail('b')])
    await worker.runMany('a', ['no user 17', 'no user 4711', 'disk full'])
    await worker.run('b', 'no user 3')
    await worker.idle()
    await worker.stop()
    const groups = await queue.operator.listErrors()
    expect(groups).toMatchObject([
      {count: 3, keys: ['a', 'b'], example: {error: expect.stringContaining('no user')}},
      {count: 1, keys: ['a'], example: {id: '3'}},
    ])
    expect(await queue.operator.rerun({errorGroup: groups[0]?.errorGroup})).toMatchObject({changed: 3})
    expect(await queue.operator.listErrors()).toMatchObject([{count: 1}])
  })

  test('no error group can be taken for a task id', async () => {
    const queue = await createQueue(kind)
    const worker = await queue.startWorker([defineTask({key: 'a', handler: (text) => Promise.reject(new Error(text))})])
    // One hash in 43 has only digits.
    await worker.runMany(
      'a',
      Array.from({length: 200}, (_, place) => `HTTP ${place + 400}`),
    )
    await worker.idle()
    const groups = (await queue.operator.listErrors()).map(({errorGroup}) => errorGroup)
    expect(groups).toHaveLength(200)
    expect(groups.filter((group) => /^\d+$/.test(group))).toEqual([])
  })

  test('a wrong filter or option is refused, and changes nothing', async () => {
    const queue = await createQueue(kind)
    await insertRows(queue, [{}, {task_status: 'failed'}, {task_status: 'succeeded', ago: 100_000}])
    const loose = queue.operator as unknown as Record<string, (...parameters: unknown[]) => Promise<unknown>>
    const filters = [null, 3, '3', [3], {id: 3}, {ids: 3}, {ids: [-1]}, {status: 'done'}, {key: ''}, {since: 'today'}]
    const calls = [
      ...['listTasks', 'countTasks', 'listErrors', 'rerun', 'cancel', 'purge'].flatMap((name) =>
        filters.map((filter) => [name, filter]),
      ),
      ['cancel'],
      ['rerun'],
      ['forceRerunTasks', undefined, 'failed'],
      ['rerun', {}, {force: 'no'}],
      ['rerun', {}, {onProgress: true}],
      ['cancel', {}, {signal: 'stop'}],
      ['cancel', {}, {dryRun: null}],
      ['purge', {}, {onProgress: true}],
      ['purge', {}, {archive: ''}],
      ['purge', {status: 'running'}],
      ['listTasks', {}, {limit: 0}],
      ['listTasks', {}, {before: 'x'}],
    ]
    for (const [name, ...parameters] of calls) {
      const code = await loose[String(name)]?.(...parameters).catch((error) => error.code)
      expect([name, parameters, code]).toEqual([name, parameters, 'INVALID_OPTION'])
    }
    expect(await queue.statuses(['1', '2', '3'])).toEqual(['initialized', 'failed', 'succeeded'])
  })
})

describeEachDatabase('the state of the queue', (kind) => {
  test('getTask says why a task waits, and a rerun renews one that expired', async () => {
    const queue = await createQueue(kind)
    await insertRows(queue, [{task_key: 'fresh', ago: 10}, {task_key: 'unknown'}, {task_status: 'scheduled'}])
    const finish = gate()
    const tasks = [
      {key: 'a', handler: () => finish},
      {key: 'fresh', initTimeoutSensitive: true, handler() {}},
    ]
    const worker = await queue.startWorker(tasks, {poolSize: 1})
    const [running = '', queued = ''] = await worker.runMany('a', [1, 2])
    await queue.reaches(running, 'running')
    const reasons = await Promise.all(
      ['1', '2', '3', running, queued].map(async (id) => (await queue.read(id)).waiting?.reason),
    )
    expect(reasons).toEqual(['expired', 'no-worker', 'not-due', undefined, 'queued'])
    finish.open()
    await worker.idle()
    expect(await queue.read('1')).toMatchObject({attempts: 0, abnormal: 'waiting'})
    await queue.operator.rerun({ids: [1]})
    await queue.reaches('1', 'succeeded')
  })

  test('status, backlog and listWorkers agree with the table', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    await insertRows(queue, [
      {ago: 3},
      {ago: 1},
      {task_status: 'failed', ago: 2.1},
      {task_status: 'succeeded'},
      {task_status: 'succeeded', ago: 20},
      {task_key: 'A', task_status: 'cancelled'},
    ])
    await operator.pause('idle')
    const finish = gate()
    const worker = await queue.startWorker([{key: 'busy', concurrency: 2, handler: () => finish}], {poolSize: 7})
    const id = await worker.run('busy')
    await queue.reaches(id, 'running')
    const {keys, workers, paused} = await operator.status()
    expect(keys).toMatchObject([
      {key: 'A', counts: {cancelled: 1, succeeded: 0}, oldestWait: null},
      {key: 'a', counts: {initialized: 2, failed: 1, succeeded: 2}, workerCount: 0, paused: false},
      {key: 'busy', counts: {running: 1}, concurrency: 2, workerCount: 1},
      {key: 'idle', paused: true},
    ])
    expect(Math.floor(Number(keys[1]?.oldestWait) / 60_000)).toBe(3)
    expect(keys[1]?.recent).toEqual({
      succeeded: range(15).map((minute) => Number(minute === 14)),
      failed: range(15).map((minute) => Number(minute === 12)),
    })
    const described = [
      {id: worker.workerId, pid: process.pid, keys: ['busy'], poolSize: 7, alive: true, running: [{id, key: 'busy'}]},
    ]
    expect([paused, workers, await operator.listWorkers()]).toMatchObject([false, described, described])
    expect(await operator.backlog()).toMatchObject([
      {key: 'a', initialized: 2, failed: 1, running: 0},
      {key: 'busy', running: 1},
    ])
    finish.open()
    await until(async () => (await operator.backlog()).length === 1)
  })
})
