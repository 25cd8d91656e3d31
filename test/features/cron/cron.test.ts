import {defineTask} from 'task-cli'
import {describe, expect, test} from 'vitest'
import {nextTick} from '../../../src/task/cron.js'
import {describeEachDatabase, until} from '../../support/index.js'
import {createQueue, range} from '../../support/queue.js'

const NEW_YORK = 'America/New_York'
const handler = () => {}

describeEachDatabase('cron', (kind) => {
  test('three workers make one task a tick', async () => {
    const queue = await createQueue(kind)
    const beat = defineTask({key: 'beat', cron: {expression: '* * * * * *', argument: {from: 'cron'}}, handler})
    await queue.startWorkers(3, [beat])
    await until(async () => (await queue.operator.countTasks({status: 'succeeded'})) >= 3)
    // Each tick is made due by hand, so that all three meet it at once and no second boundary blurs the count.
    await queue.operator.setSchedule('manual', {cron: '0 0 29 2 *'})
    for (const tick of range(5)) {
      await queue.database.query(
        `update tasks_schedules set next_run_at = '2020-01-0${tick + 1} 00:00:00.000' where name = 'manual'`,
      )
      await until(async () => (await queue.operator.countTasks({key: 'manual'})) > tick)
    }
    const {tasks} = await queue.operator.listTasks({key: 'beat'}, {limit: 1000})
    const [first, last] = [Math.min, Math.max].map((pick) => pick(...tasks.map(({createdAt}) => Number(createdAt))))
    expect(tasks.length).toBeLessThanOrEqual(Math.floor(Number(last) / 1000) - Math.floor(Number(first) / 1000) + 2)
    expect(tasks[0]?.argument).toEqual({from: 'cron'})
    expect(await queue.operator.countTasks({key: 'manual'})).toBe(5)
  })

  test('ticks that passed while every worker was stopped give one task', async () => {
    const queue = await createQueue(kind)
    const leap = defineTask({key: 'leap', cron: {expression: '30 2 29 2 *', timeZone: NEW_YORK}, handler})
    await (await queue.startWorker([leap])).stop()
    const [before] = await queue.operator.listSchedules()
    expect(before).toMatchObject({name: 'leap', source: 'definition', timeZone: NEW_YORK, lastRunAt: null})
    expect(before?.nextRuns.map((run) => run.toISOString().slice(4))).toEqual(
      range(3).map(() => '-02-29T07:30:00.000Z'),
    )
    await queue.database.query("update tasks_schedules set next_run_at = '2008-02-29 07:30:00.000'")
    const workers = await queue.startWorkers(3, [leap])
    await queue.caughtUp(...workers)
    expect(await queue.operator.countTasks({key: 'leap'})).toBe(1)
    expect(await queue.operator.listSchedules()).toEqual([{...before, lastRunAt: expect.any(Date)}])
  })

  test('a definition owns its schedule unless an operator has set one of that name', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    async function deploy(cron?: string) {
      await (await queue.startWorker([{key: 'report', handler, cron}])).stop()
      return (await operator.listSchedules()).map(({name, cron, source}) => `${name}: ${cron} (${source})`)
    }
    await operator.setSchedule('report', {name: 'extra', cron: '0 0 3 1 *', argument: [1]})
    const extra = 'extra: 0 0 3 1 * (operator)'
    expect(await deploy('0 0 1 1 *')).toEqual([extra, 'report: 0 0 1 1 * (definition)'])
    expect(await deploy('0 0 2 1 *')).toEqual([extra, 'report: 0 0 2 1 * (definition)'])
    expect((await operator.listSchedules())[1]?.nextRuns[0]?.getUTCDate()).toBe(2)
    expect(await deploy()).toEqual([extra])
    await operator.setSchedule('report', {cron: '0 0 4 1 *'})
    expect(await deploy('0 0 1 1 *')).toEqual([extra, 'report: 0 0 4 1 * (operator)'])
    expect(await operator.removeSchedule('extra')).toMatchObject({key: 'report', argument: [1]})
    expect(await operator.removeSchedule('extra')).toBeUndefined()
  })

  test('a wrong schedule is refused, and one spoilt in the table hides and stops no other', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const wrong = ['61 * * * *', '* * *', '0 0 30 2 *', '2030-01-01T00:00:00', ''].map((cron) => ({cron}))
    for (const options of [...wrong, {cron: '@daily', timeZone: 'Mars/Olympus'}]) {
      await expect(operator.setSchedule('a', options)).rejects.toMatchObject({code: 'INVALID_OPTION'})
    }
    expect(await operator.listSchedules()).toEqual([])
    for (const key of ['a', 'b']) await operator.setSchedule(key, {cron: '0 0 29 2 *'})
    await queue.database.query("update tasks_schedules set next_run_at = '2020-02-29 00:00:00.000'")
    await queue.database.query("update tasks_schedules set time_zone = 'Mars/Olympus' where name = 'a'")
    await queue.startWorker([])
    await until(() => operator.countTasks({key: 'b'}))
    expect(await operator.listSchedules()).toMatchObject([{name: 'a', nextRuns: []}, {name: 'b'}])
    expect(await operator.removeSchedule('a')).toMatchObject({name: 'a'})
  })
})

describe('cron across a clock change', () => {
  /** The ticks from 05:00 to 08:00 UTC, as workers find them who are always `late` milliseconds behind. */
  function ticks(expression: string, day: string, late: number) {
    const start = Date.parse(`${day}T05:00Z`)
    const found: string[] = []
    for (let now = start - 1; ; ) {
      const tick = nextTick({expression, timeZone: NEW_YORK}, now) ?? Number.POSITIVE_INFINITY
      expect(tick).toBeGreaterThan(now)
      if (tick >= start + 3 * 3_600_000) return found
      found.push(new Date(tick).toISOString().slice(11, 16))
      now = tick + late
    }
  }
  const [forward, back] = ['2027-03-14', '2027-11-07']

  test.each([
    ['30 1 * * *', forward, ['06:30']],
    ['30 2 * * *', forward, ['07:00']],
    ['0,30 2,3 * * *', forward, ['07:00', '07:30']],
    ['30 2,14 * * *', forward, ['07:00']],
    ['30 1,13 * * *', back, ['05:30']],
    ['30 1 * * *', back, ['05:30']],
    ['*/30 1 * * *', back, ['05:00', '05:30', '06:00', '06:30']],
    ['0,30 1 * * *', back, ['05:00', '05:30']],
    ['30 2 * * *', back, ['07:30']],
  ])('%s in New York on %s ticks at %j UTC', (expression, day, expected) => {
    for (const late of [0, 7, 59_000]) expect(ticks(expression, day, late)).toEqual(expected)
  })

  test.each([forward, back])('every minute and every hour keep their pace on %s', (day) => {
    expect(new Set(ticks('* * * * *', day, 7)).size).toBe(180)
    expect(new Set(ticks('15 * * * *', day, 7)).size).toBe(3)
  })

  test('a worker that returns during the repeated hour does not tick again', () => {
    const next = nextTick({expression: '30 1 * * *', timeZone: NEW_YORK}, Date.parse(`${back}T06:10Z`))
    expect(next).toBe(Date.parse('2027-11-08T06:30Z'))
  })
})
