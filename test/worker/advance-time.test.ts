import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {projectFolder, quietLogger, runNode, until} from '../support/index.js'

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000]

async function dryManager(tasks, options = {}) {
  const manager = new TaskManager({dryRun: true, tasks, loggerFactory: () => quietLogger, ...options})
  onTestFinished(() => manager.stop({wait: false}))
  await manager.start()
  return manager
}

test('delays, and the tasks that they enqueue, run in the order of their due times and no earlier', async () => {
  const ran = []
  const note = {
    key: 'note',
    async handler(name, task) {
      ran.push(name)
      if (name === 'day 1') await task.run('note', 'day 1 + 12h', {delay: '12h'})
    },
  }
  const manager = await dryManager([note])
  for (const day of [4, 2, 1]) await manager.run(note, `day ${day}`, {delay: day * DAY})
  await manager.advanceTime('23h')
  expect(ran).toEqual([])
  await manager.advanceTime('49h')
  expect(ran).toEqual(['day 1', 'day 1 + 12h', 'day 2'])
  expect(await manager.countTasks({status: 'succeeded'})).toBe(3)
  await manager.advanceTime('1d')
  expect(ran.at(-1)).toBe('day 4')
})

test('a task that snoozes for a day runs once a day, up to the very end of the time', async () => {
  const manager = await dryManager([{key: 'poll', handler: (_, task) => task.snooze('1d')}])
  const id = await manager.run('poll')
  await manager.advanceTime('3d')
  expect(await manager.getTask(id)).toMatchObject({status: 'scheduled', attempts: 4})
})

test('a rate limit lets tasks start as its window moves', async () => {
  const manager = await dryManager([{key: 'call', rateLimit: {limit: 2, interval: '1h'}, handler() {}}])
  await manager.runMany('call', [1, 2, 3, 4, 5, 6, 7])
  await manager.advanceTime('150m')
  const {tasks} = await manager.listTasks({status: 'succeeded'})
  const starts = tasks.map(({startedAt}) => +startedAt).sort()
  expect(starts.map((start) => Math.round((start - starts[0]) / HOUR))).toEqual([0, 0, 1, 1, 2, 2])
})

test("every tick of a definition's cron runs, at its time, and only while the clock is moved", async () => {
  const manager = await dryManager([{key: 'report', cron: '*/30 * * * *', handler() {}}])
  await manager.advanceTime('1d')
  await manager.advanceTime('12h')
  const {tasks} = await manager.listTasks({status: 'succeeded'}, {limit: 100})
  expect(tasks).toHaveLength(72)
  expect(tasks.filter(({startedAt}) => +startedAt % (30 * MINUTE) !== 0)).toEqual([])
  expect(await manager.listSchedules()).toEqual([])
})

test('order keys, pauses and keys without a handler hold their tasks, and do not hold up the call', async () => {
  const ran = []
  const handler = (name) => void ran.push(name)
  const manager = await dryManager([
    {key: 'a', handler},
    {key: 'paused', handler},
  ])
  await manager.pause('paused')
  await manager.run('paused', 'paused')
  await manager.run('unknown')
  await manager.run('a', 'first', {orderKey: 'line', delay: '2h'})
  await manager.run('a', 'second', {orderKey: 'line'})
  await Promise.all([manager.advanceTime('1h'), manager.advanceTime('1h')])
  expect(ran).toEqual(['first', 'second'])
})

test('the worker stays alive, finished tasks stay visible, and the clock goes on from the new time', async () => {
  const purges = []
  const debug = ({sql}) => /update .*upkeep/.test(sql) && purges.push(sql)
  const manager = await dryManager([{key: 'a', handler() {}}], {
    scanInterval: 2,
    loggerFactory: () => ({...quietLogger, isLevelEnabled: () => true, debug}),
  })
  const id = await manager.run('a')
  await manager.advanceTime('30d')
  const {now, workers} = await manager.status()
  expect([Math.round((+now - Date.now()) / DAY), workers.length]).toEqual([30, 1])
  await manager.waitFor(await manager.run('a', null, {delay: 5}))
  const seen = purges.length
  await until(() => purges.length > seen + 4)
  expect((await manager.getTask(id)).status).toBe('succeeded')
})

test('it is refused without dryRun, before start, in a transaction, and for a duration that is none', async () => {
  await expect(new TaskManager({database: ':memory:'}).advanceTime('1d')).rejects.toThrow('dryRun: true')
  await expect(new TaskManager({dryRun: true}).advanceTime('1d')).rejects.toThrow('Call start first')
  const manager = await dryManager([])
  await expect(manager.transaction(() => manager.advanceTime('1d'))).rejects.toThrow('inside a transaction')
  await expect(manager.advanceTime(-1)).rejects.toMatchObject({code: 'INVALID_OPTION'})
})

test("a failure in a dry run prints its message into a test's output, and no stack", async () => {
  const script = `
    import {TaskManager} from 'task-cli'
    const manager = new TaskManager({dryRun: true, tasks: [{key: 'a', retryTimes: 1, handler() { throw new Error('Expected') }}]})
    await manager.start()
    await manager.run('a')
    await manager.idle()
    await manager.stop()`
  const {stderr} = await runNode('main.js', {cwd: projectFolder({'main.js': script})})
  expect(stderr).toContain('Expected')
  expect(stderr).not.toContain('main.js')
})
