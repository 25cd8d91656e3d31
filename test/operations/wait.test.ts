import {defineTask, TaskFailedError} from 'task-cli'
import {expect, test} from 'vitest'
import {createManager, describeEachDatabase, gate, startProxy} from '../support/index.js'
import {createQueue, paths} from '../support/queue.js'

const divide = defineTask({
  key: 'divide',
  retryTimes: 1,
  retryInterval: 10,
  handler(divisor: number, {attempt}) {
    if (divisor === 0 || attempt === 1) throw new RangeError(`cannot divide by ${divisor}`)
    return {quotient: 12 / divisor}
  },
})

describeEachDatabase('waitFor', (kind) => {
  test.each(paths)('gives the same answer wherever the task ran, from the %s', async (path) => {
    const queue = await createQueue(kind)
    const finish = gate()
    const producer = await queue.producerFor(path, [
      divide,
      {key: 'silent', handler() {}},
      {key: 'clean', cleanSucceeded: true, handler: () => finish.then(() => 'never stored')},
    ])
    const id = await producer.run(divide, 4)
    expect(await producer.waitFor(id)).toEqual({quotient: 3})
    expect(await producer.waitFor(Number(id), {timeout: 0})).toEqual({quotient: 3})
    expect(await producer.waitFor(await producer.run('silent'))).toBeUndefined()
    const cleaned = await producer.run('clean')
    const waiting = producer.waitFor(cleaned)
    finish.open()
    expect([await waiting, await producer.waitFor(cleaned)]).toEqual([undefined, undefined])

    const failure = await producer.waitFor(await producer.run(divide, 0)).catch((error: unknown) => error)
    expect(failure).toBeInstanceOf(TaskFailedError)
    expect(failure).toMatchObject({message: expect.stringContaining('cannot divide by 0'), task: {attempts: 2}})
  })

  test('does not take a purged failure for a cleaned success', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const handler = (fails: boolean) => (fails ? Promise.reject(new Error('no')) : undefined)
    const [before, cleaned, after] = await operator.runMany('job', [true, false, true])
    await (await queue.startWorker([{key: 'job', cleanSucceeded: true, handler}])).idle()
    expect(await operator.purge({status: 'failed'}, {olderThan: 0})).toEqual({purged: 2, interrupted: false})
    for (const id of [before, after]) await expect(operator.waitFor(id)).rejects.toMatchObject({code: 'TASK_NOT_FOUND'})
    expect(await operator.waitFor(cleaned)).toBeUndefined()
  })

  test('ends at a cancel, its timeout or its signal, and only the cancel touches the task', async () => {
    const queue = await createQueue(kind)
    const {operator} = queue
    const id = await operator.run(divide, 1)
    await expect(operator.waitFor(id, {timeout: 30})).rejects.toMatchObject({code: 'TIMEOUT'})
    await expect(operator.waitFor(id, {signal: AbortSignal.timeout(30)})).rejects.toMatchObject({name: 'TimeoutError'})
    await expect(operator.waitFor(999)).rejects.toMatchObject({code: 'TASK_NOT_FOUND'})
    await expect(operator.transaction(() => operator.waitFor(id))).rejects.toMatchObject({code: 'INVALID_STATE'})
    expect(await queue.statuses([id])).toEqual(['initialized'])
    const cancelled = expect(operator.waitFor(id)).rejects.toMatchObject({
      code: 'TASK_FAILED',
      task: {status: 'cancelled'},
    })
    await operator.cancel({ids: [id]})
    await cancelled
  })
})

describeEachDatabase(
  'waitFor on a link that has gone silent',
  (kind) => {
    test('still ends at its timeout or its signal', async () => {
      const {database, operator} = await createQueue(kind)
      const proxy = await startProxy(database.url)
      const manager = await createManager(proxy)
      const id = await operator.run(divide, 1)
      proxy.stall()
      await expect(manager.waitFor(id, {timeout: 50})).rejects.toMatchObject({code: 'TIMEOUT'})
      await expect(manager.waitFor(id, {signal: AbortSignal.timeout(50)})).rejects.toMatchObject({name: 'TimeoutError'})
    })
  },
  {only: ['postgres', 'mysql']},
)
