import type {RunningTask, TaskManager} from 'task-cli'
import {expect, test} from 'vitest'
import {DAY, insertRows} from '../operations/rows.js'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {createQueue, range} from '../support/queue.js'
import {allowUpdates, referTo, refuseUpdates} from '../support/refusals.js'

const handler = () => {}

function errorsOf(worker: TaskManager) {
  const errors: string[] = []
  worker.on('error', ({during, error}) => errors.push(`${during}: ${(error as Error).message}`))
  return (pattern: RegExp) =>
    until(
      () => errors.some((error) => pattern.test(error)),
      () => `${pattern} in ${errors}`,
    )
}

describeEachDatabase('a row that the database refuses', (kind) => {
  test('to delete at its success stays as succeeded, in a batch, a transaction or a line', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const held = [
      await operator.run('clean'),
      await operator.run('commit'),
      await operator.run('clean', 0, {orderKey: 'a'}),
    ]
    const free = [await operator.run('clean'), await operator.run('clean', 0, {orderKey: 'a'})]
    await referTo(queue.database, held)
    const worker = await queue.startWorker([
      {key: 'clean', cleanSucceeded: true, handler},
      {key: 'commit', cleanSucceeded: true, handler: (_, task: RunningTask) => task.transaction(handler)},
    ])
    await worker.idle()
    for (const id of held) expect(await queue.read(id)).toMatchObject({status: 'succeeded', attempts: 1})
    expect(await queue.statuses(free)).toEqual([undefined, undefined])
    expect(worker.health()).toEqual({healthy: true})
  })

  test('an outcome for takes no slot and is not run again, and its worker is unhealthy until it is written', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    await refuseUpdates(queue.database, "old.task_key = 'held' and new.task_status = 'succeeded'")
    const held = await operator.runMany('held', range(5))
    await operator.runMany('other', range(20))
    const worker = await queue.startWorker(
      [
        {key: 'held', handler: () => 'kept'},
        {key: 'other', handler},
      ],
      {poolSize: 2},
    )
    await until(async () => (await operator.countTasks({status: 'succeeded'})) === 20)
    expect(worker.health()).toEqual({
      healthy: false,
      reason: expect.stringMatching(/outcome of task \d+: on legal hold/),
    })
    await allowUpdates(queue.database)
    for (const id of held) expect(await queue.reaches(id, 'succeeded')).toMatchObject({attempts: 1, result: 'kept'})
    await until(() => worker.health().healthy)
  })

  test.each([
    ['claiming', "new.task_status = 'running'", {}],
    ['promoting due tasks', "new.task_status = 'initialized'", {delay: 1}],
    ['passing on turns', "new.order_state = 'turn'", {orderKey: (place: number) => `line ${place}`}],
  ])('is set aside in %s, reported, and tried again', async (during, when, options) => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const ids = await operator.runMany('job', range(20), options)
    const held = [ids[0], ids[13]] as string[]
    await refuseUpdates(queue.database, `old.id in (${held}) and ${when}`)
    const worker = await queue.startWorker([{key: 'job', handler}])
    await errorsOf(worker)(new RegExp(`^${during}: .* task (${held.join('|')})\\b.*on legal hold`))
    await until(async () => (await operator.countTasks({status: 'succeeded'})) === 18)
    await allowUpdates(queue.database)
    for (const id of held) expect(await queue.reaches(id, 'succeeded')).toMatchObject({attempts: 1})
  })

  test('to rescue does not keep the other tasks of its dead worker waiting', async () => {
    const queue = await createQueue(kind)
    await insertRows(
      queue,
      range(3).map(() => ({task_status: 'running', worker_id: 'gone', attempts: 1})),
    )
    await refuseUpdates(queue.database, 'old.id = 2')
    const worker = await queue.startWorker([{key: 'a', handler}], {leaseTimeout: '1s'})
    await errorsOf(worker)(/^rescuing tasks: .* task 2: on legal hold/)
    for (const id of ['1', '3']) await queue.reaches(id, 'succeeded')
  })

  test('is left out of a purge and the clean-up, and doctor names it', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const addOld = () =>
      insertRows(
        queue,
        range(6).map(() => ({task_status: 'succeeded', ago: 8 * DAY})),
      )
    const findings = async () => (await operator.doctor()).filter(({check}) => check === 'clean-up')
    await addOld()
    expect(await findings()).toEqual([])
    await referTo(queue.database, ['2', '5'])
    expect(await findings()).toMatchObject([{level: 'warning', message: expect.stringContaining('(ids 2, 5)')}])
    const refused = ['5', '2'].map((id) => ({id, status: 'succeeded', reason: expect.stringMatching(/foreign key/i)}))
    expect(await operator.transaction(() => operator.purge({}))).toMatchObject({purged: 4, refused})

    await addOld()
    const worker = await queue.startWorker([])
    await errorsOf(worker)(/^running the clean-up: .* task 5 and 1 other/)
    await until(async () => (await operator.countTasks()) === 2)
  })

  test('is left out of a cancel and a rerun, with the reason', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const ids = await operator.runMany('job', range(7))
    await refuseUpdates(queue.database, 'old.id = 3')
    const refused = [{id: '3', changed: false, status: 'initialized', reason: 'the database refused: on legal hold'}]
    expect(await operator.cancel({key: 'job'})).toEqual({changed: 6, refused, interrupted: false})
    expect(await operator.rerun({ids}, {force: true})).toEqual({changed: 6, refused, interrupted: false})
  })

  test('is not confused with a broken table, which makes the worker unhealthy', async () => {
    const queue = await createQueue(kind)
    const worker = await queue.startWorker([{key: 'job', handler}])
    await queue.database.query('alter table tasks rename to moved')
    await until(() => !worker.health().healthy)
    await queue.database.query('alter table moved rename to tasks')
    await until(() => worker.health().healthy)
  })
})

describeEachDatabase(
  'a row that another transaction keeps locked',
  (kind) => {
    test('holds up only its own outcome, and is not taken for an outage', async () => {
      const queue = await createQueue(kind)
      const {operator} = queue
      const finish = gate()
      const worker = await queue.startWorker([{key: 'job', handler: () => finish}], {leaseTimeout: '1m'})
      const errors: unknown[] = []
      worker.on('error', ({error}) => errors.push(error))
      const [locked] = await worker.runMany('job', range(5))
      await until(async () => (await operator.countTasks({status: 'running'})) === 5)
      const other = await queue.database.connect()
      await other.query('begin')
      await other.query(`select id from tasks where id = ${locked} for update`)
      finish.open()
      await until(async () => (await operator.countTasks({status: 'succeeded'})) === 4)
      expect(worker.health().reason).toMatch(/has locked the row/)
      expect(errors).not.toContainEqual(expect.objectContaining({code: 'CONNECTION_FAILED'}))
      await other.query('rollback')
      await queue.reaches(locked as string, 'succeeded')
    })
  },
  {only: ['postgres', 'mysql']},
)

describeEachDatabase(
  'a deletion that a trigger skips without an error',
  (kind) => {
    test('leaves the task succeeded, and it runs once', async () => {
      const queue = await createQueue(kind)
      await queue.database.query('create trigger keep before delete on tasks begin select raise(ignore); end')
      const worker = await queue.startWorker([{key: 'clean', cleanSucceeded: true, handler}])
      expect(await queue.reaches(await worker.run('clean'), 'succeeded')).toMatchObject({attempts: 1})
    })
  },
  {only: ['sqlite']},
)
