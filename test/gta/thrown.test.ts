import {expect, test} from 'vitest'
import {openShop} from '../enqueue/shop.js'
import {describeEachDatabase} from '../support/index.js'
import {recordLogs} from './support.js'

const circular = {name: 'loop'}
circular.self = circular
const ownCause = new Error('Its own cause')
ownCause.cause = ownCause
const revoked = Proxy.revocable({}, {})
revoked.revoke()

const THROWN = [
  [new Error('a\0b'), 'a\\u0000b'],
  [new Error('half \ud83d, whole 😀'), 'half \\ud83d, whole 😀'],
  [new Error('😀'.repeat(2_500_000)), /^(😀){1000}… \(4998000 more characters\)$/u],
  [new Error(`a${'😀'.repeat(5000)}`), /😀\\ud83d…/u],
  ['plain text', 'plain text'],
  [undefined, 'Thrown value: undefined'],
  [null, 'Thrown value: null'],
  [10n, 'Thrown value: 10n'],
  [Symbol('odd'), 'Thrown value: Symbol(odd)'],
  [circular, /name: 'loop'.*Circular/],
  [ownCause, /^Its own cause$/],
  [new Error('Charge failed', {cause: new Error('Timed out', {cause: 'DNS'})}), 'Charge failed: Timed out: DNS'],
  [new AggregateError([new Error('First'), new Error('Second')], 'Both'), 'Both: First: Second'],
  [new Error('Short', {cause: new Error('x'.repeat(5_000_000))}), /^Short: x+…/],
  [revoked.proxy, 'cannot be read'],
]

const fail = (thrown) => () => {
  throw thrown
}

describeEachDatabase('whatever is thrown', (kind) => {
  test('by a handler is stored readable and bounded, with its causes', async () => {
    const {manager} = await openShop(kind, {tasks: [{key: 'throw', handler: (n) => fail(THROWN[n][0])()}]})
    const ids = await manager.runMany('throw', [...THROWN.keys()])
    await manager.idle()
    for (const [place, [, expected]] of THROWN.entries()) {
      const task = await manager.getTask(ids[place])
      expect(task).toMatchObject({status: 'failed', attempts: 1, history: [{event: 'failed', message: task.lastError}]})
      expect(task.lastError).toMatch(expected)
      expect(JSON.stringify(task).length).toBeLessThan(20_000)
    }
    expect((await manager.getTask(ids[2])).history[0].stack).toContain('thrown.test.ts')
  })

  test.each([
    ['a logger', () => ({debug: fail('No'), info: fail('No'), warn: fail('No'), error: fail('No')})],
    ['an asynchronous logger', () => new Proxy({}, {get: () => () => Promise.reject(new Error('No'))})],
    ['the logger factory', fail('No')],
  ])('by listeners or by %s changes no outcome', async (_, loggerFactory) => {
    const flaky = (_argument, {attempt, logger}) => {
      logger.info('Working')
      return attempt === 1 ? Promise.reject(new Error('Once')) : 'done'
    }
    const tasks = [{key: 'flaky', retryTimes: 1, retryInterval: 0, handler: flaky}]
    const {manager} = await openShop(kind, {tasks, loggerFactory})
    const heard = []
    for (const name of ['started', 'retrying', 'succeeded']) {
      manager.on(name, fail(undefined))
      manager.on(name, () => Promise.reject(new Error('No')))
      manager.on(name, () => heard.push(name))
    }
    const id = await manager.run('flaky', null, {context: 'some'})
    await manager.idle()
    expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', result: 'done', attempts: 2})
    expect(heard.toSorted()).toEqual(['retrying', 'started', 'started', 'succeeded'])
  })

  test('a result that JSON cannot keep is warned of, and the task has still succeeded', async () => {
    const {lines, loggerFactory} = recordLogs()
    const {manager} = await openShop(kind, {tasks: [{key: 'odd', handler: () => circular}], loggerFactory})
    const id = await manager.run('odd')
    await manager.idle()
    expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', result: null})
    expect(lines.filter(({level}) => level === 'warn')).toMatchObject([
      {id, message: expect.stringContaining('cannot be stored')},
    ])
  })
})
