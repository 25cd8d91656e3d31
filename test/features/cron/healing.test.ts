import {describe, expect, test} from 'vitest'
import {tickAfterSetBack} from '../../../src/features/cron/clock-change.js'
import {nextTick} from '../../../src/task/cron.js'
import {DAY, insertRows} from '../../operations/rows.js'
import {describeEachDatabase, until} from '../../support/index.js'
import {createQueue, type Queue} from '../../support/queue.js'

const handler = () => {}
const YEARLY = '0 0 1 1 *'

const rulesOf = async ({operator}: Queue) => (await operator.listSchedules()).map(({cron}) => cron).join()

/** Stands in for a clock that was a day fast and has been corrected. */
function moveADayAhead({database}: Queue, table: string, ...columns: string[]) {
  const later = (column: string) =>
    ({
      postgres: `${column} + interval '1 day'`,
      mysql: `${column} + interval 1 day`,
      sqlite: `strftime('%Y-%m-%d %H:%M:%f', ${column}, '+1 day')`,
    })[database.kind]
  return database.query(`update ${table} set ${columns.map((column) => `${column} = ${later(column)}`).join(', ')}`)
}

describeEachDatabase('workers heal', (kind) => {
  test('cron, upkeep, leases, retries, rate limits and pauses after the clock is set back', async () => {
    const queue = await createQueue(kind)
    const {operator, database} = queue
    const rateLimit = {limit: 1, interval: 100}
    const tasks = [
      {key: 'tick', cron: '* * * * * *', handler},
      {key: 'paced', rateLimit, handler},
      {key: 'a', handler},
    ]
    await queue.startWorker(tasks, {leaseTimeout: '1s'})
    await until(() => operator.countTasks({key: 'tick'}))
    await operator.pause('unserved')
    await operator.resume('unserved')

    await database.query("insert into tasks_workers (id, task_keys, lease) values ('dead', '[]', 1000)")
    await moveADayAhead(queue, 'tasks_workers', 'in_touch_since', 'heartbeat_at', 'expires_at')
    await moveADayAhead(queue, 'tasks_schedules', 'next_run_at', 'last_run_at')
    await moveADayAhead(queue, 'tasks_upkeep', 'ran_at')
    await moveADayAhead(queue, 'tasks_keys', 'resumed_at')
    const tomorrow = Date.now() + DAY * 60_000
    await database.query(`update tasks_keys set recent_starts = '[[${tomorrow},1]]'`)
    const ticks = await operator.countTasks({key: 'tick'})
    await insertRows(queue, [
      {task_key: 'a', task_status: 'running', worker_id: 'dead', attempts: 1, retries: 0},
      {task_key: 'a', task_status: 'scheduled', attempts: 1, retries: 1, ago: -DAY},
      {task_key: 'old', task_status: 'succeeded', attempts: 1, retries: 0, ago: 8 * DAY},
      {task_key: 'unserved', attempts: 0, retries: 0, ago: DAY},
    ])
    await database.query("update tasks set run_at = updated_at where task_status = 'scheduled'")

    await operator.waitFor(await operator.run('paced'))
    await until(async () => (await operator.countTasks({key: 'tick'})) > ticks)
    await until(async () => (await operator.countTasks({key: 'a', status: 'succeeded'})) === 2)
    await until(async () => (await operator.countTasks({key: 'old'})) === 0)
    expect(await operator.countTasks({key: 'unserved', abnormal: true})).toBe(1)
  })

  test('schedules, limits and upkeep after the database is reset', async () => {
    const queue = await createQueue(kind)
    const {operator, database} = queue
    await queue.startWorker([{key: 'report', cron: YEARLY, concurrency: 1, handler}])
    await until(async () => (await database.query("select 1 from tasks_upkeep where name = 'clean-up'")).length)
    for (const table of ['workers', 'keys', 'schedules', 'upkeep']) await database.query(`delete from tasks_${table}`)
    await insertRows(queue, [{task_status: 'succeeded', ago: 8 * DAY}])
    await operator.waitFor(await operator.run('report'))
    await until(async () => (await rulesOf(queue)) === YEARLY)
    await until(async () => (await operator.countTasks({key: 'a'})) === 0)
  })

  test('a schedule through a rollout that adds, changes or removes it', async () => {
    const queue = await createQueue(kind)
    const start = (cron?: string, concurrency?: number) =>
      queue.startWorker([{key: 'report', cron, concurrency, handler}])
    const current = await start(YEARLY, 1)
    const without = await start()
    expect(await rulesOf(queue)).toBe(YEARLY)

    const other = await start('0 0 2 1 *', 2)
    await until(async () => (await rulesOf(queue)) === '0 0 2 1 *')
    await Promise.all([without.stop(), other.stop()])
    await until(async () => (await rulesOf(queue)) === YEARLY)
    await until(async () => (await queue.operator.getLimits('report')).concurrency === 1)

    await start()
    await current.stop()
    await until(async () => (await rulesOf(queue)) === '')
  })

  test('no schedule that an operator has removed, until a worker starts', async () => {
    const queue = await createQueue(kind)
    const tasks = [
      {key: 'removed', cron: YEARLY, handler},
      {key: 'sentinel', cron: '0 0 2 1 *', handler},
    ]
    await queue.startWorker(tasks)
    await queue.operator.removeSchedule('removed')
    await queue.database.query('delete from tasks_schedules')
    expect(await until(() => rulesOf(queue))).toBe('0 0 2 1 *')
    await queue.startWorker(tasks)
    expect(await rulesOf(queue)).toBe(`${YEARLY},0 0 2 1 *`)
  })
})

describeEachDatabase('doctor', (kind) => {
  test('names schedules that cannot tick, and one whose definition is gone', async () => {
    const queue = await createQueue(kind)
    const findings = async () =>
      (await queue.operator.doctor())
        .filter(({check}) => check === 'schedules')
        .map(({message, remedy}) => `${message} ${remedy}`)
    const worker = await queue.startWorker(['broken', 'gone'].map((key) => ({key, cron: YEARLY, handler})))
    expect(await findings()).toEqual([])
    await worker.stop()
    await queue.database.query("update tasks_schedules set time_zone = 'Mars/Olympus' where name = 'broken'")
    const broken = expect.stringMatching(/"broken" cannot tick.*Mars/)
    expect(await findings()).toEqual([broken, expect.stringMatching(/"gone" cannot tick, because no worker/)])
    await queue.startWorker([])
    expect(await findings()).toEqual([broken, expect.stringMatching(/no live worker.*schedule remove gone$/)])
  })
})

describe('a clock that is set back', () => {
  test.each([
    ['0 12 * * *', 'a minute', '2027-05-02T11:59Z', undefined],
    ['0 11,12 * * *', 'two hours', '2027-05-02T10:00Z', undefined],
    ['0 * * * *', 'a minute', '2027-05-02T11:59Z', undefined],
    ['* * * * *', 'an hour', '2027-05-02T11:00Z', '2027-05-02T11:01Z'],
    ['0 12 * * *', 'a day', '2027-05-01T11:00Z', '2027-05-01T12:00Z'],
  ])(
    'after a tick of %s, by %s, repeats no fixed time unless the clock was far out',
    (expression, _, now, expected) => {
      const rule = {expression, timeZone: 'UTC', name: 'a', key: 'a', source: 'operator'} as const
      const lastRunAt = new Date('2027-05-02T12:00:00.020Z')
      const schedule = {...rule, lastRunAt, nextRunAt: nextTick(rule, Number(lastRunAt)), now: Date.parse(now)}
      expect(tickAfterSetBack(schedule)).toBe(expected && Date.parse(expected))
    },
  )
})

test.each([
  ['30 23 * * *', 'America/Nuuk', '2027-03-27T12:00Z', '2027-03-28T01:00Z'],
  ['@daily', 'America/Santiago', '2027-09-04T12:00Z', '2027-09-05T04:00Z'],
  ['15 2 * * *', 'Australia/Lord_Howe', '2027-10-02T12:00Z', '2027-10-02T15:30Z'],
  ['0 12 30 12 *', 'Pacific/Apia', '2011-12-01T00:00Z', '2011-12-30T10:00Z'],
])('%s in %s ticks at the change that skips its time', (expression, timeZone, after, expected) => {
  expect(nextTick({expression, timeZone}, Date.parse(after))).toBe(Date.parse(expected))
})
