import {expect, test} from 'vitest'
import {createManager, describeEachDatabase, until} from '../support/index.js'
import {createQueue, range} from '../support/queue.js'
import {DAY, insertRows} from './rows.js'

const FINISHED = {status: ['succeeded', 'failed', 'cancelled']}

async function purgeAll(manager) {
  const saved = []
  await manager.purge(FINISHED, {olderThan: 0, archive: (tasks) => saved.push(...tasks)})
  return saved
}

const archived = (id, more = {}) => ({
  ...{id: String(id), key: 'a', status: 'succeeded', argument: 1, priority: 0, attempts: 1, retries: 0, history: []},
  ...{createdAt: '2020-01-01T00:00:00.123Z', updatedAt: '2020-01-02T00:00:00.000Z', ...more},
})

describeEachDatabase('restore', (kind) => {
  test('brings tasks back as they were, runs none, and is safe to repeat and to race', async () => {
    const {operator, startWorker, read} = await createQueue(kind)
    const handler = (argument) => (argument ? {big: 2n ** 62n} : Promise.reject(new Error('Нет')))
    const worker = await startWorker([{key: 'a', handler}])
    const ids = [
      await operator.run('a', {n: 2n ** 60n + 1n, text: "é'\\😀"}, {context: {user: 1}, priority: -3, orderKey: 'o'}),
      await operator.run('a', undefined, {uniqueKey: 'u'}),
      await operator.run('a', null, {delay: '1d', orderKey: 'o'}),
    ]
    await operator.cancel({ids: [ids[2]]})
    await worker.idle()
    await worker.stop()
    const before = await Promise.all(ids.map(read))
    const saved = await purgeAll(operator)
    expect(await operator.restore(saved, {dryRun: true})).toEqual({restored: 3, present: 0, refused: []})
    expect(await operator.countTasks()).toBe(0)
    const reports = await Promise.all([operator.restore(saved), operator.restore(saved)])
    expect(reports.map(({restored, present}) => [restored, present]).sort()).toEqual([
      [0, 3],
      [3, 0],
    ])
    expect(await Promise.all(ids.map(read))).toEqual(before)

    // The restored tasks hold neither their unique key nor their order key.
    const next = await operator.run('a', 1, {uniqueKey: 'u', orderKey: 'o'})
    expect(ids).not.toContain(next)
    expect((await operator.rerun({ids: [ids[1]]})).refused[0].reason).toMatch(/same unique key/)
    await operator.rerun({ids: [ids[2]]})
    expect(await operator.restore(saved)).toMatchObject({restored: 0, present: 3})
    expect(await read(next)).toMatchObject({waiting: {behind: {id: ids[2]}}})
  })

  test('in another queue, refuses taken ids, and gives new tasks higher ids', async () => {
    const {operator, read} = await createQueue(kind)
    await operator.run('a', 'own')
    const far = 2n ** 60n + 1n
    const report = await operator.restore([...range(600).map((place) => archived(place + 1)), archived(far)])
    expect(report).toMatchObject({restored: 600, refused: [{id: '1', status: 'initialized'}]})
    expect(await read('1')).toMatchObject({argument: 'own'})
    await operator.purge()
    await operator.restore([archived(5)])
    expect(BigInt(await operator.run('a'))).toBeGreaterThan(far)
  })

  test('takes a task whose argument, context and result are each of the largest size', async () => {
    const {operator, read} = await createQueue(kind)
    const text = JSON.stringify('\\'.repeat(2 ** 21 - 1))
    await operator.restore([archived(1, {argumentText: text, context: text, resultText: text})])
    const {argumentText, context, resultText} = await read('1')
    expect([argumentText, context, resultText].map((stored) => stored === text)).toEqual([true, true, true])
  })

  test('writes nothing if one task is bad', async () => {
    const {operator} = await createQueue(kind)
    for (const [bad, cause] of [
      [{status: 'running'}, /status must be/],
      [{id: '0'}, /id must be from 1/],
      [{id: String(2n ** 63n - 1n)}, /id must be from 1/],
      [{updatedAt: '01/02/2020'}, /updatedAt must be a time/],
      [{history: undefined}, /not an archived task/],
      [{lastError: '\0'}, /NUL/],
    ])
      await expect(operator.restore([archived(1), archived(2, bad)])).rejects.toThrow(cause)
    expect(await operator.countTasks()).toBe(0)
  })

  test('the clean-up keeps an old task for another storageTimeout', async () => {
    const queue = await createQueue(kind)
    const {operator, database} = queue
    await insertRows(queue, [{task_status: 'succeeded', ago: 8 * DAY}])
    await operator.restore([archived(10), archived(11)])
    await database.query('update tasks set extra = ? where id = 11', [`{"restoredAt":${Date.now() - 8 * 86_400_000}}`])
    await queue.startWorker([])
    await until(async () => (await operator.countTasks()) < 2)
    expect(await queue.statuses(['1', '10', '11'])).toEqual([undefined, 'succeeded', undefined])
    expect(await operator.purge()).toMatchObject({purged: 1})
  })

  if (kind === 'postgres')
    test('needs a right on the sequence only for ids that it has not given out', async () => {
      const {operator, database} = await createQueue(kind)
      const role = database.name
      await database.query(`create role ${role}; grant all on all tables in schema public to ${role}`)
      try {
        const manager = await createManager({url: `${database.url}?options=-c%20role%3D${role}`})
        await operator.cancel({ids: await operator.runMany('a', [1, 2])})
        expect(await manager.restore(await purgeAll(manager))).toMatchObject({restored: 2})
        const refusal = await manager.restore([archived(100)]).catch(({message}) => message)
        await database.query(refusal.split('run: ')[1])
        await manager.restore([archived(100)])
        expect(await manager.run('a')).toBe('101')
      } finally {
        await database.query(`drop owned by ${role}; drop role ${role}`)
      }
    })
})
