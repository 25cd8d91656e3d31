import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, projectFolder, startNode, until} from '../../support/index.js'
import {createQueue, overlapMeter, range} from '../../support/queue.js'

const line = {orderKey: 'account-1'}

const doomedWorker = `
import {TaskManager} from 'task-cli'

const hang = () => new Promise(() => console.log('holding'))
const tasks = [{key: 'event', concurrency: 1, handler: hang}]
await new TaskManager({database: process.env.TASK_CLI_DATABASE_URL, leaseTimeout: '1s', tasks}).start()
`

describeEachDatabase('a killed worker', (kind) => {
  test('keeps its place in the order and in the limit until its task is rescued', async () => {
    const queue = await createQueue(kind)
    const [head = '', ...behind] = await queue.operator.runMany('event', ['a', 'b', 'c'], line)
    const doomed = startNode('worker.mjs', {cwd: projectFolder({'worker.mjs': doomedWorker}), database: queue.database})
    await doomed.waitForOutput('holding')
    const outsider = await queue.operator.run('event', 'outsider', {priority: -1})
    doomed.kill('SIGKILL')
    const started: unknown[] = []
    const event = defineTask({key: 'event', concurrency: 1, handler: (name) => void started.push(name)})
    await queue.startWorker([event], {leaseTimeout: '3s'})
    for (const id of [...behind, outsider]) await queue.reaches(id, 'succeeded')
    expect(started.filter((name) => name !== 'outsider')).toEqual(['a', 'b', 'c'])
    const {history} = await queue.read(head)
    expect(history).toMatchObject([{event: 'crashed', attempt: 1}])
    expect(Number((await queue.read(outsider)).startedAt)).toBeGreaterThanOrEqual(Number(history[0]?.at))
  })
})

describeEachDatabase(
  'orderKey in concurrent transactions',
  (kind) => {
    test('a task that commits late waits for the one that has the turn, then goes before higher ids', async () => {
      const queue = await createQueue(kind)
      const [enqueued, commit, finish] = [gate(), gate(), gate()]
      const started: unknown[] = []
      const event = defineTask({key: 'event', handler: (name) => finish.then(() => started.push(name))})
      const worker = await queue.startWorker([event])
      const late = worker.transaction(async () => {
        await worker.run(event, 'late', line)
        enqueued.open()
        await commit
      })
      await enqueued
      const [first = '', second = ''] = await queue.operator.runMany(event, ['first', 'second'], line)
      await queue.reaches(first, 'running')
      commit.open()
      await late
      await queue.caughtUp(worker)
      expect(await worker.countTasks({status: 'running'})).toBe(1)
      finish.open()
      await queue.reaches(second, 'succeeded')
      expect(started).toEqual(['first', 'late', 'second'])
    })

    test('transactions that lock their entity first are delivered in commit order, rollbacks left out', async () => {
      const queue = await createQueue(kind)
      await queue.database.query('create table accounts (id integer primary key, version integer)')
      await queue.database.query('insert into accounts values (1, 0)')
      const meter = overlapMeter()
      const delivered: unknown[] = []
      const event = defineTask({key: 'event', handler: (version) => meter.during(() => delivered.push(version))})
      const workers = await queue.startWorkers(3, [event])
      await Promise.all(
        workers.map(async (worker) => {
          for (const round of range(12)) {
            const change = worker.transaction(async (tx) => {
              const account = await tx.selectFrom('accounts').select('version').forUpdate().executeTakeFirstOrThrow()
              const version = Number(account.version) + 1
              await tx.updateTable('accounts').set({version}).execute()
              await worker.runWithTx(tx, event, version, line)
              if (round % 6 === 2) throw new Error('rolled back')
            })
            await (round % 6 === 2 ? expect(change).rejects.toThrow('rolled back') : change)
          }
        }),
      )
      await until(() => delivered.length >= 30)
      expect(delivered).toEqual(range(30).map((version) => version + 1))
      expect(meter.peak).toBe(1)
    })
  },
  {only: ['postgres', 'mysql']},
)
