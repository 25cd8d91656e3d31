import {once} from 'node:events'
import {createServer} from 'node:http'
import {text} from 'node:stream/consumers'
import {inspect} from 'node:util'
import {Webhook} from 'standardwebhooks'
import {describe, expect, onTestFinished, test} from 'vitest'
import {webhook} from '../../src/integrations/webhook.js'
import {createDatabase, createManager, describeEachDatabase, until} from '../support/index.js'

const secret = `whsec_${Buffer.from('thirty-two bytes that test signs').toString('base64')}`

async function receiver(answer = (response, _request) => response.end()) {
  const requests = []
  const server = createServer(async (request, response) => {
    requests.push({url: request.url, method: request.method, headers: request.headers, body: await text(request)})
    answer(response, request)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  return {url: `http://127.0.0.1:${server.address().port}`, requests}
}

const deliver = (options, task = {}) =>
  webhook({secret, ...options})(undefined, {id: '7', argumentText: '{}', signal: new AbortController().signal, ...task})

const failureOf = (delivery) => delivery.then(() => expect.unreachable('The delivery succeeded.')).catch((e) => e)

describe('delivery', () => {
  test('sends the stored text unchanged, signed, with the task id as message id', async () => {
    const {url, requests} = await receiver((response) => response.writeHead(202).end())
    const argumentText = '{ "id": 9007199254740993, "price": 1.10, "name": "Zoë 🎈" }'
    const result = await deliver({url: `${url}/in?a=1`, headers: {'X-Tenant': 'acme'}}, {argumentText})
    expect(result).toEqual({status: 202})
    expect(requests).toMatchObject([{method: 'POST', url: '/in?a=1', body: argumentText}])
    const [{body, headers}] = requests
    expect(headers).toMatchObject({'webhook-id': '7', 'content-type': 'application/json', 'x-tenant': 'acme'})
    expect(new Webhook(secret).verify(body, headers).name).toBe('Zoë 🎈')
    expect(() => new Webhook(secret).verify(`${body} `, headers)).toThrow('No matching signature')
  })

  test('sends null for a task with no argument, and takes a secret without its prefix', async () => {
    const {url, requests} = await receiver()
    await deliver({url, secret: secret.replace('whsec_', '')}, {argumentText: null})
    expect(new Webhook(secret).verify(requests[0].body, requests[0].headers)).toBeNull()
  })

  test('turns a login in the URL into Basic authorization', async () => {
    const {url, requests} = await receiver()
    await deliver({url: url.replace('//', '//ann:p%40ss@')})
    expect(requests[0].headers.authorization).toBe(`Basic ${btoa('ann:p@ss')}`)
  })

  test("a timeout past five minutes lifts fetch's own limit, and keeps the application's dispatcher", async () => {
    const held = []
    const late = await receiver((response, request) => {
      if (request.url === '/now') response.end()
      else held.push(response)
    })
    await deliver({url: `${late.url}/now`})
    // This dispatcher has the limit of fetch, at 50 milliseconds in place of five minutes.
    const name = Symbol.for(`undici.globalDispatcher.${Number.parseInt(process.versions.undici, 10) >= 8 ? 2 : 1}`)
    const original = globalThis[name]
    const origins = []
    globalThis[name] = new original.constructor({headersTimeout: 50}).on('connect', ({origin}) => origins.push(origin))
    onTestFinished(() => void Reflect.set(globalThis, name, original))

    const patient = deliver({url: late.url, timeout: '10m'})
    await until(() => held.length === 1)
    expect(origins).toEqual([late.url])
    expect((await failureOf(deliver({url: late.url, timeout: '5m'}))).message).toContain('Headers Timeout')
    held[0].end()
    expect(await patient).toEqual({status: 200})
  })

  test.each([
    ['endless', (response) => response.write('x'.repeat(100_000)), '1h'],
    ['stalled', (response) => response.write('x'), '1s'],
  ])('a 200 with a reply that is %s is a success', async (_, answer, timeout) => {
    const {url} = await receiver(answer)
    expect(await deliver({url, timeout})).toEqual({status: 200})
  })
})

describe('failure', () => {
  test.each([
    ...[408, 429, 500, 502, 503].map((status) => [status, undefined]),
    ...[400, 401, 404, 410, 422].map((status) => [status, 'NON_RETRYABLE']),
  ])('HTTP %i has the code %s', async (status, code) => {
    const {url} = await receiver((response) => response.writeHead(status).end('No\n thanks'))
    const error = await failureOf(deliver({url}))
    expect([error.message, error.code]).toEqual([`The webhook at ${url} answered HTTP ${status}: No thanks`, code])
  })

  test.each([301, 302, 307, 308])('a %i redirect is not followed', async (status) => {
    const {url, requests} = await receiver((response) => response.writeHead(status, {location: '/other'}).end())
    await expect(deliver({url})).rejects.toMatchObject({
      code: 'NON_RETRYABLE',
      message: expect.stringContaining('Redirects'),
    })
    expect(requests).toHaveLength(1)
  })

  test.each([
    [429, '120', 120_000],
    [503, '0', 0],
    [429, '99999999999999999999', 86_400_000],
    [429, 'Sun, 06 Nov 1994 08:49:37 GMT', 0],
    [429, new Date(Date.now() + 3_600_000).toUTCString(), expect.closeTo(3_600_000, -6)],
    [429, '-5', undefined],
    [429, 'soon', undefined],
  ])('HTTP %i with Retry-After (%#)', async (status, value, wait) => {
    const {url} = await receiver((response) => response.writeHead(status, {'retry-after': value}).end())
    const {code, retryAfter} = await failureOf(deliver({url}))
    expect({code, retryAfter}).toEqual({code: wait === undefined ? undefined : 'RETRY_AFTER', retryAfter: wait})
  })

  test('silence and a dropped connection may be retried', async () => {
    const silent = await failureOf(deliver({url: (await receiver(() => {})).url, timeout: 50}))
    const dropped = await failureOf(deliver({url: (await receiver((response) => response.destroy())).url}))
    expect(silent.message).toContain('did not answer within 50ms')
    expect(dropped.message).toContain('could not be reached: other side closed')
    expect([silent.code, dropped.code]).toEqual([undefined, undefined])
  })

  test("the task's signal ends the request", async () => {
    const {url, requests} = await receiver(() => {})
    const attempt = new AbortController()
    const failure = failureOf(deliver({url, timeout: '1h'}, {signal: attempt.signal}))
    await until(() => requests.length > 0)
    attempt.abort(new Error('cancelled'))
    expect(await failure).toBe(attempt.signal.reason)
  })

  test('no credential reaches an error, even where the receiver echoes it', async () => {
    const {url} = await receiver((response, {url, headers}) =>
      response.writeHead(401).end(`${url} ${headers.authorization} ${headers['x-key']} hunter2 ${secret}`),
    )
    const secretUrl = `${url.replace('//', '//ann:hunter2@')}/hooks/path-token?k=query-token`
    const error = await failureOf(deliver({url: secretUrl, headers: {'x-key': 'header-token'}}))
    expect(error.message).toBe(`The webhook at ${url} answered HTTP 401: /hooks/****** Basic *** *** *** whsec_***`)
    expect(inspect(error)).not.toMatch(/hunter2|-token/)
  })
})

test.each([
  [{url: undefined}, 'must be an http'],
  [{url: 'ftp://ann:hunter2@127.0.0.1'}, 'must be an http'],
  [{url: 'http://ann:hunter2@'}, 'must be an http'],
  [{secret: undefined}, 'secret is missing'],
  [{secret: 'hunter2!'}, 'secret is not base64'],
  [{timeout: 0}, 'more than zero'],
  [{timeout: '30d'}, 'longer than 1h'],
  [{headers: {key: 'hunter2\nx'}}, 'does not allow'],
  [{headers: {key: undefined}}, 'must have text'],
  [{headers: {'Webhook-Id': 'x'}}, 'set by task-cli'],
  [{headers: new Headers()}, 'plain object'],
  [{url: 'http://ann:hunter2@127.0.0.1', headers: {Authorization: 'x'}}, 'not both'],
  [{secrets: 'x'}, 'Did you mean "secret"?'],
])('refuses %o at once', (options, message) => {
  const make = () => webhook({url: 'http://127.0.0.1', secret, ...options})
  expect(make).toThrow(message)
  expect(make).not.toThrow('hunter2')
})

describeEachDatabase('a webhook task', (kind) => {
  test("waits for the longer of Retry-After and the task's own backoff", async () => {
    const hour = 3_600_000
    const answers = {zero: '0', past: 'Sun, 06 Nov 1994 08:49:37 GMT', shorter: '60', longer: '7200'}
    const {url} = await receiver((response, request) =>
      response.writeHead(429, {'retry-after': answers[request.url.slice(1)]}).end(),
    )
    const tasks = Object.keys(answers).map((key) => ({
      key,
      retryTimes: 1,
      retryInterval: hour,
      handler: webhook({url: `${url}/${key}`, secret}),
    }))
    const manager = await createManager(await createDatabase(kind), {tasks})
    const delays = {}
    manager.on('retrying', ({key, delay}) => Object.assign(delays, {[key]: delay}))
    await manager.start()
    for (const {key} of tasks) await manager.run(key)
    await until(() => Object.keys(delays).length === tasks.length)
    expect(delays).toEqual({zero: hour, past: hour, shorter: hour, longer: 2 * hour})
  })
})
