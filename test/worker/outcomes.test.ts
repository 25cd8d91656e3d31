import {defineTask, exponentialBackoff, NonRetryableError, RetryAfterError} from 'task-cli'
import {describe, expect, test} from 'vitest'
import {describeEachDatabase, gate, until} from '../support/index.js'
import {createQueue, paths, range} from '../support/queue.js'

describeEachDatabase('the end of an attempt', (kind) => {
  test.each(paths)('getTask follows a task from the %s to its stored result', async (path) => {
    const queue = await createQueue(kind)
    const finish = gate()
    const echo = defineTask({key: 'echo', handler: (argument) => finish.then(() => argument)})
    const worker = await queue.startWorker([echo])
    const producer = path === 'scan' ? queue.operator : worker
    const argument = {text: 'it\'s "ü" 😀 \\ ?', list: [1.5, null, false]}
    const id = await producer.run(echo, argument, {context: {user: 7}, priority: 3, uniqueKey: 'u'})
    if (path === 'scan') await queue.reaches(id, 'running')
    const stored = {id, key: 'echo', argument, context: '{"user":7}', priority: 3, uniqueKey: 'u', attempts: 1}
    expect(await queue.read(id)).toMatchObject({...stored, status: 'running', workerId: worker.workerId, result: null})
    finish.open()
    const done = await queue.reaches(id, 'succeeded')
    expect(done).toMatchObject({...stored, result: argument, workerId: null, history: [], waiting: null})
    expect(Math.abs(Date.now() - Number(done.createdAt))).toBeLessThan(120_000)
    for (const value of [0, false, '', null, []]) {
      const {resultText} = await queue.reaches(await producer.run(echo, value), 'succeeded')
      expect(resultText ?? 'null').toBe(JSON.stringify(value))
    }
    expect(await producer.getTask('9007199254740993')).toBeUndefined()
    await expect(producer.getTask('1; drop')).rejects.toMatchObject({code: 'INVALID_OPTION'})
  })

  test.each(paths)('each failed attempt keeps its error and stack, from the %s', async (path) => {
    const queue = await createQueue(kind)
    const asked: number[] = []
    const flaky = defineTask({
      key: 'flaky',
      retryTimes: 2,
      retryInterval(retry) {
        asked.push(retry)
        return 40
      },
      handler: function chargeCard(succeedOn: number, {attempt}) {
        if (attempt < succeedOn) throw new TypeError(`declined ${attempt}`)
        return 'paid'
      },
    })
    const producer = await queue.producerFor(path, [flaky])
    const failed = await queue.reaches(await producer.run(flaky, 9), 'failed')
    expect(failed).toMatchObject({attempts: 3, retries: 2, lastError: expect.stringContaining('declined 3')})
    expect(failed.history).toMatchObject(
      [1, 2, 3].map((attempt) => ({
        event: 'failed',
        attempt,
        message: expect.stringContaining(`declined ${attempt}`),
        stack: expect.stringMatching(/chargeCard.*outcomes\.test/),
      })),
    )
    expect(Number(failed.startedAt) - Number(failed.history[1]?.at)).toBeGreaterThanOrEqual(40)
    expect(asked).toEqual([1, 2])
    const recovered = await queue.reaches(await producer.run(flaky, 2), 'succeeded')
    expect(recovered).toMatchObject({attempts: 2, result: 'paid', history: [{event: 'failed', attempt: 1}]})
  })

  test('a retry waits in the table, holds no slot and outlives its worker', async () => {
    const queue = await createQueue(kind)
    const flaky = defineTask({
      key: 'flaky',
      retryTimes: 1,
      retryInterval: '1h',
      handler(fails, {attempt}) {
        if (fails && attempt === 1) throw new Error('later')
      },
    })
    const worker = await queue.startWorker([flaky], {poolSize: 1})
    const id = await worker.run(flaky, true)
    await worker.waitFor(await worker.run(flaky, false))
    const waiting = await queue.reaches(id, 'scheduled')
    expect(Number(waiting.runAt) - Number(waiting.updatedAt)).toBe(3_600_000)
    expect(waiting.waiting?.message).toMatch(/^Its retry is not due until/)
    await worker.stop()
    await queue.database.query('update tasks set run_at = created_at')
    await queue.startWorker([flaky])
    expect(await queue.reaches(id, 'succeeded')).toMatchObject({attempts: 2, retries: 1})
  })

  test.each(paths)('a handler can refuse a retry, time it, or snooze without one, from the %s', async (path) => {
    const queue = await createQueue(kind)
    class Rejected extends NonRetryableError {}
    const failing = (key: string, error: Error) =>
      defineTask({key, retryTimes: 5, handler: () => Promise.reject(error)})
    const sleepy = defineTask({
      key: 'sleepy',
      handler(durations: number[], {attempt, snooze}) {
        const duration = durations[attempt - 1]
        try {
          if (duration !== undefined) snooze(duration)
        } catch {
          return 'a catch-all does not make it a success'
        }
        return 'awake'
      },
    })
    const producer = await queue.producerFor(path, [
      failing('fatal', new Rejected('no such account')),
      failing('throttled', new RetryAfterError('slow down', '2h')),
      sleepy,
    ])
    const fatal = await queue.reaches(await producer.run('fatal'), 'failed')
    expect(fatal).toMatchObject({attempts: 1, retries: 0, lastError: expect.stringContaining('no such account')})
    const throttled = await queue.reaches(await producer.run('throttled'), 'scheduled')
    expect([throttled.retries, Number(throttled.runAt) - Number(throttled.updatedAt)]).toEqual([1, 7_200_000])
    const woken = await queue.reaches(await producer.run(sleepy, [20, 0, 20]), 'succeeded')
    expect(woken).toMatchObject({attempts: 4, retries: 0, result: 'awake', lastError: null, history: []})
    const asleep = await queue.reaches(await producer.run(sleepy, [3_600_000]), 'scheduled')
    expect(Number(asleep.runAt) - Number(asleep.updatedAt)).toBe(3_600_000)
  })

  test('exponentialBackoff spaces the stored retries, and a retryInterval that throws loses no task', async () => {
    const queue = await createQueue(kind)
    const handler = () => Promise.reject(new Error('no'))
    const worker = await queue.startWorker([
      {key: 'growing', handler, retryTimes: 4, retryInterval: exponentialBackoff({initial: 10, max: 50, jitter: 0})},
      {key: 'broken', handler, retryTimes: 1, retryInterval: () => Number.NaN},
    ])
    const delays: Record<string, number[]> = {growing: [], broken: []}
    worker.on('retrying', ({key, delay}) => delays[key]?.push(delay))
    const ids = [await worker.run('growing'), await worker.run('broken')]
    for (const id of ids) await queue.reaches(id, 'failed')
    await until(() => delays.broken?.length)
    expect(delays).toEqual({growing: [10, 20, 40, 50], broken: [1000]})
  })
})

describe('exponentialBackoff', () => {
  test('doubles from a second to an hour, however many retries there were', () => {
    const wait = exponentialBackoff({jitter: 0})
    expect([1, 2, 3, 12, 13, 5000].map(wait)).toEqual([1000, 2000, 4000, 2_048_000, 3_600_000, 3_600_000])
  })

  test('spreads waits below their full length, at the cap too', () => {
    const wait = exponentialBackoff({initial: '10s', factor: 3, max: '1m'})
    const waits = range(500).map(() => wait(9))
    expect(Math.min(...waits)).toBeGreaterThanOrEqual(45_000)
    expect(Math.max(...waits)).toBeLessThanOrEqual(60_000)
    expect(new Set(waits).size).toBeGreaterThan(100)
  })

  test.each([{factor: 0.5}, {factor: Number.NaN}, {jitter: 2}, {initial: 0}, {max: -1}, {cap: 5}])(
    'refuses %o',
    (options) => expect(() => exponentialBackoff(options)).toThrow(Object.keys(options)[0]),
  )
})
