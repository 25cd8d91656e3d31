import {defineTask} from 'task-cli'
import {expect, test} from 'vitest'
import {describeEachDatabase, projectFolder, runNode, until} from '../support/index.js'
import {createQueue, range} from '../support/queue.js'

const program = `
import {setTimeout as sleep} from 'node:timers/promises'
import {TaskManager} from 'task-cli'

const manager = new TaskManager({
  database: process.env.TASK_CLI_DATABASE_URL,
  poolSize: 5,
  tasks: [{key: 'work', timeout: '1h', handler: () => sleep(1)}, {key: 'nightly', cron: '0 0 1 1 *', handler() {}}],
})
await Promise.all([manager.start(), manager.stop()])
await manager.start()
await Promise.all([manager.stop(), manager.stop({wait: false})])
await manager.stop()
// Each stop meets the claims and the commit hook at another point.
for (let turns = 0; turns < 8; turns++) {
  await manager.start()
  for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate)
  await Promise.all([manager.run('work'), manager.stop({wait: turns % 2 === 0})])
}
console.log('stopped')
`

describeEachDatabase('start and stop', (kind) => {
  test('in any quick mix leave no row running, and let the process exit by itself', async () => {
    const {database, operator} = await createQueue(kind)
    await operator.runMany('work', range(300))
    const result = await runNode('main.mjs', {cwd: projectFolder({'main.mjs': program}), database})
    expect(result).toMatchObject({code: 0, stdout: 'stopped\n', stderr: ''})
    expect(await operator.countTasks({status: ['initialized', 'succeeded']})).toBe(308)
    expect(await database.query('select id from tasks where retries > 0 or crashes > 0')).toEqual([])
    expect(await operator.listWorkers()).toEqual([])
  })

  test('a stop during a claim hands back what the claim brings', async () => {
    const queue = await createQueue(kind)
    const ids = await queue.operator.runMany('work', range(3))
    let runs = 0
    let stopped: Promise<void> | undefined
    const debug = (fields: unknown, message: unknown) => {
      if (/set task_status = 'running'/.test(JSON.stringify([fields, message]))) stopped ??= worker.stop()
    }
    const ignore = () => {}
    const worker = await queue.startWorker([], {
      loggerFactory: () => ({debug, info: ignore, warn: ignore, error: ignore}),
    })
    worker.register(defineTask({key: 'work', handler: () => runs++}))
    await until(() => stopped !== undefined)
    await stopped
    const statuses = await queue.statuses(ids)
    expect(statuses).toEqual(ids.map(() => (runs === 0 ? 'initialized' : 'succeeded')))
    await (await queue.startWorker([{key: 'work', handler: () => runs++}])).idle()
    expect(runs).toBe(3)
  })
})
