import {expect, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, projectFolder, startNode, until} from '../support/index.js'
import {aborted} from '../support/queue.js'

const echo = {key: 'echo', handler: (argument) => argument}

describeEachDatabase('workUntilEmpty', (kind) => {
  test('runs what is due, cron ticks too, leaves what is not, and stops', async () => {
    const database = await createDatabase(kind)
    const retried = {key: 'retried', retryTimes: 1, retryInterval: '1h', handler: () => Promise.reject(new Error('No'))}
    const manager = await createManager(database, {
      tasks: [echo, retried, {key: 'tick', cron: '@yearly', handler() {}}],
    })
    await manager.runMany(echo, [1, 2, 3])
    await manager.run(echo, 4, {delay: '1h'})
    await manager.run(retried)
    expect(await manager.workUntilEmpty({timeout: '50s'})).toEqual({timedOut: false})
    expect([manager.workerId, await manager.listWorkers()]).toEqual([undefined, []])
    expect([await manager.countTasks({status: 'succeeded'}), await manager.countTasks({status: 'scheduled'})]).toEqual([
      3, 2,
    ])
    await database.query("update tasks_schedules set next_run_at = '2020-01-01 00:00:00.000'")
    await manager.workUntilEmpty({timeout: '50s'})
    expect(await manager.countTasks({key: 'tick', status: 'succeeded'})).toBe(1)
  })

  test('hands back a task that is running at the timeout, with no retry used', async () => {
    const slow = {key: 'slow', handler: (_, {signal}) => aborted(signal)}
    const manager = await createManager(await createDatabase(kind), {tasks: [slow]})
    const id = await manager.run(slow)
    // On a slow machine the time may run out before the task has started.
    await until(async () => {
      expect(await manager.workUntilEmpty({timeout: 500})).toEqual({timedOut: true})
      await manager.stop()
      return (await manager.getTask(id)).attempts > 0
    })
    expect(await manager.getTask(id)).toMatchObject({status: 'initialized', retries: 0})
  })

  test('rescues the task of a call that was killed, though its timeout is shorter than the lease', async () => {
    const database = await createDatabase(kind)
    const manager = await createManager(database, {tasks: [echo], leaseTimeout: '15s'})
    const id = await manager.run(echo, 1)
    const script = `
      import {TaskManager} from 'task-cli'
      const tasks = [{key: 'echo', handler: () => process.kill(process.pid, 'SIGKILL')}]
      const manager = new TaskManager({database: process.env.TASK_CLI_DATABASE_URL, tasks})
      for (;;) await manager.workUntilEmpty({timeout: '3s'})`
    await startNode('main.js', {cwd: projectFolder({'main.js': script}), database}).exited
    await until(async () => !(await manager.workUntilEmpty({timeout: '6s'})).timedOut)
    expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', result: 1})
  })

  test('calls that overlap share one worker, and a started manager or a missing timeout is refused', async () => {
    const manager = await createManager(await createDatabase(kind), {tasks: [echo]})
    await manager.runMany(echo, [1, 2])
    const reports = await Promise.all([1, 2].map(() => manager.workUntilEmpty({timeout: '50s'})))
    expect([reports, await manager.countTasks({status: 'succeeded'})]).toEqual([Array(2).fill({timedOut: false}), 2])
    await expect(manager.workUntilEmpty()).rejects.toThrow('needs a timeout')
    await manager.start()
    await expect(manager.workUntilEmpty({timeout: '1s'})).rejects.toThrow('call idle')
    expect(manager.health().healthy).toBe(true)
  })
})
