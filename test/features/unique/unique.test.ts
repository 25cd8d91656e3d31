import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate} from '../../support/index.js'
import {createQueue, paths, range} from '../../support/queue.js'

const failing = defineTask({key: 'sync', handler: () => Promise.reject(new Error('down'))})

describeEachDatabase('uniqueKey', (kind) => {
  test.each(paths)(
    'is held while the task runs or awaits a retry, and freed by each ending, by the %s',
    async (path) => {
      const queue = await createQueue(kind)
      const proceed = gate()
      const sync = defineTask({
        key: 'sync',
        retryTimes: 1,
        retryInterval: '1h',
        async handler(fails) {
          await proceed
          if (fails) throw new Error('down')
        },
      })
      const producer = await queue.producerFor(path, [sync], {poolSize: 2})
      const enqueue = (fails: boolean) => producer.run(sync, fails, {uniqueKey: 'account-1'})
      const first = await enqueue(true)
      await queue.reaches(first, 'running')
      // More repeats than slots: each one must give back the slot that it had set aside.
      for (const _ of range(3)) expect(await enqueue(false)).toBe(first)
      proceed.open()
      await queue.reaches(first, 'scheduled')
      expect(await enqueue(false)).toBe(first)
      await queue.database.query('update tasks set run_at = created_at')
      expect(await queue.reaches(first, 'failed')).toMatchObject({argument: true, attempts: 2})

      const afterFailure = await enqueue(false)
      await queue.reaches(afterFailure, 'succeeded')
      const afterSuccess = await enqueue(true)
      await queue.reaches(afterSuccess, 'scheduled')
      await producer.cancel({ids: [afterSuccess]})
      expect(new Set([first, afterFailure, afterSuccess, await enqueue(false)]).size).toBe(4)
    },
  )

  test('compares exactly, within one task key, and the database enforces it', async () => {
    const {operator, database} = await createQueue(kind)
    const keys = ['a', 'A', 'a ', 'á', "a'", '😀', '😁', '😀'.repeat(127)]
    const options = {uniqueKey: (key: unknown) => String(key)}
    const ids = await operator.runMany('sync', [...keys, ...keys], options)
    expect(new Set(ids).size).toBe(keys.length)
    expect(ids.slice(keys.length)).toEqual(ids.slice(0, keys.length))
    for (const key of ['Sync', 'other']) expect(ids).not.toContain(await operator.run(key, 'a', options))
    await expect(database.query("insert into tasks (task_key, unique_key) values ('sync', 'a')")).rejects.toThrow(
      /unique|duplicate/i,
    )
    await expect(operator.runMany('sync', ['new', ''], options)).rejects.toMatchObject({code: 'INVALID_OPTION'})
    expect(await operator.countTasks()).toBe(keys.length + 2)
  })

  test('never has two tasks unfinished while producers race the workers', async () => {
    const queue = await createQueue(kind)
    const ran: string[] = []
    const unfinished: number[] = []
    const sync = defineTask({
      key: 'sync',
      async handler(_, {id}) {
        ran.push(id)
        const rows = await queue.database.query("select id from tasks where task_status <> 'succeeded'")
        unfinished.push(rows.length)
      },
    })
    const workers = await queue.startWorkers(2, [sync])
    const given = new Set<string>()
    await Promise.all(
      [queue.operator, ...workers, ...workers].map(async (producer) => {
        while (given.size < 10) {
          given.add(await producer.run(sync, null, {uniqueKey: 'only'}))
          await new Promise(setImmediate)
        }
      }),
    )
    for (const id of given) await queue.reaches(id, 'succeeded')
    expect(ran.toSorted()).toEqual([...given].sort())
    expect(new Set(unfinished)).toEqual(new Set([1]))
  })

  test('a rerun that would collide is refused for that id alone', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const worker = await queue.startWorker([failing])
    const ids: string[] = []
    for (const uniqueKey of ['taken', 'twice', 'twice', 'free']) {
      ids.push((await queue.reaches(await worker.run(failing, null, {uniqueKey}), 'failed')).id)
    }
    await worker.stop()
    const holder = await operator.run(failing, null, {uniqueKey: 'taken'})
    const expected = {
      changed: 2,
      refused: [
        {id: ids[0], reason: `task ${holder} is unfinished and has the same unique key`},
        {id: ids[2], reason: `task ${ids[1]} is unfinished and has the same unique key`},
      ],
    }
    expect(await operator.rerun({ids}, {dryRun: true})).toMatchObject(expected)
    expect(await operator.rerun({ids}, {force: true})).toMatchObject(expected)
    expect(await queue.statuses(ids)).toEqual(['failed', 'initialized', 'failed', 'initialized'])
    expect(await operator.rerun({ids: [holder]}, {force: true})).toMatchObject({changed: 1})
  })

  test('of reruns and enqueues that race for one unique key, one wins', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const ids: string[] = []
    for (const _ of range(3)) {
      ids.push(await operator.run(failing, null, {uniqueKey: 'one'}))
      await operator.cancel({})
    }
    for (const _ of range(8)) {
      const [id, ...reports] = await Promise.all([
        operator.run(failing, null, {uniqueKey: 'one'}),
        ...ids.map((one) => operator.rerun({ids: [one]})),
      ])
      expect((await operator.listTasks({status: 'initialized'})).tasks).toMatchObject([{id}])
      expect(reports.map(({changed}) => changed)).toEqual(ids.map((one) => Number(one === id)))
      await operator.cancel({})
    }
  })
})
