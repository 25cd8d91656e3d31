import {expect, test} from 'vitest'
import {noScans, openShop} from '../enqueue/shop.js'
import {createManager, describeEachDatabase, until} from '../support/index.js'
import {backdate, idsOf, insertRow, range, recordLogs} from './support.js'

describeEachDatabase('the abnormal check', (kind) => {
  test('reports waiting and overrunning tasks, once per interval across workers', async () => {
    const {database} = await openShop(kind, {start: false})
    const add = (status) => insertRow(database, 'unserved', status)
    const [waiting, overrunning] = [await add('initialized'), await add('running')]
    await backdate(database, waiting, overrunning, await add('failed'))
    await add('initialized')
    await add('running')
    const reports = []
    const options = {scanInterval: 20, checkCallback: (tasks) => reports.push(tasks)}
    const workers = await Promise.all(range(4).map(() => createManager(database, options)))
    const began = performance.now()
    await Promise.all(workers.map((worker) => worker.start()))
    await until(() => reports.length >= 5)
    // A slow machine can only make the checks fewer.
    expect(reports.length).toBeLessThanOrEqual((performance.now() - began) / (15 * 20) + 1)
    expect(reports[0]).toMatchObject([
      {id: overrunning, abnormal: 'overrunning'},
      {id: waiting, abnormal: 'waiting'},
    ])
  })

  test('takes no worker for dead until it has itself been in touch for a lease', async () => {
    const {database} = await openShop(kind, {start: false})
    const [waiting, held] = [await insertRow(database, 'a', 'initialized'), await insertRow(database, 'a', 'running')]
    await database.query(`update tasks set worker_id = 'silent' where id = ${held}`)
    await backdate(database, waiting)
    const reports = []
    const options = {scanInterval: 20, leaseTimeout: '5m', checkCallback: (tasks) => reports.push(idsOf(tasks))}
    const manager = await createManager(database, options)
    await manager.start()
    expect(await until(() => reports[0])).toEqual([waiting])
    expect(await manager.getTask(held)).toMatchObject({abnormal: 'orphaned'})
  })

  test('logs by default, and outlives a callback that throws', async () => {
    const {lines, loggerFactory} = recordLogs()
    const {manager, database} = await openShop(kind, {scanInterval: 10, loggerFactory})
    const id = await manager.run('unserved')
    await backdate(database, id)
    expect(await until(() => lines.find(({level}) => level === 'warn'))).toMatchObject({waiting: 1, ids: [id]})
    await manager.stop()

    const checkCallback = () => Promise.reject(new Error('The pager is down'))
    const other = await createManager(database, {scanInterval: 10, checkCallback})
    const [errors, events] = [[], []]
    other.on('error', ({error, during}) => errors.push([during, error.message]))
    other.on('abnormal', ({tasks}) => events.push(idsOf(tasks)))
    await other.start()
    await until(() => errors.length >= 2)
    expect([errors[1], events[1]]).toEqual([['calling checkCallback', 'The pager is down'], [id]])
  })
})

describeEachDatabase('the clean-up', (kind) => {
  test('deletes only old succeeded tasks, once per interval across workers', async () => {
    const {manager, database} = await openShop(kind, {...noScans, start: false})
    const addOld = async (key, status) => {
      const id = await insertRow(database, key, status)
      await backdate(database, id)
      return id
    }
    const stored = async () => (await database.query('select id from tasks order by id')).map(({id}) => String(id))
    const kept = [await insertRow(database, 'other', 'succeeded'), await addOld('builtin:clean_up', 'succeeded')]
    for (const status of ['failed', 'cancelled', 'initialized', 'running']) kept.push(await addOld('other', status))
    const first = await addOld('other', 'succeeded')
    await manager.start()
    await until(async () => !(await stored()).includes(first))
    await manager.stop()
    expect(await stored()).toEqual(kept)

    const second = await addOld('other', 'succeeded')
    const lastTurn = () => database.query("select ran_at from tasks_upkeep where name = 'clean-up'")
    const turn = await lastTurn()
    const {sent, loggerFactory} = recordLogs()
    const latecomer = await createManager(database, {...noScans, loggerFactory})
    await latecomer.start()
    await until(() => sent(/^update \S+upkeep/).length > 0)
    await latecomer.stop()
    expect([await lastTurn(), await stored()]).toEqual([turn, [...kept, second]])

    await database.query("update tasks_upkeep set ran_at = '2020-01-01 00:00:00'")
    await latecomer.start()
    await until(async () => !(await stored()).includes(second))
  })
})
