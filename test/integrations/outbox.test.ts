import {once} from 'node:events'
import {createServer} from 'node:http'
import {text} from 'node:stream/consumers'
import {Webhook} from 'standardwebhooks'
import {JsonText} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {workerProject} from '../cli/worker/support.js'
import {describeEachDatabase} from '../support/index.js'

const secret = 'whsec_YSBzZWNyZXQgZm9yIHRoaXMgdGVzdCBvbmx5'

describeEachDatabase('a webhook task', (kind) => {
  test('is retried while the receiver is busy, under the same id, and stops at a refusal', async () => {
    const statuses = [429, 503, 410]
    const deliveries = []
    const server = createServer(async (request, response) => {
      deliveries.push({body: await text(request), headers: request.headers})
      response.writeHead(statuses.shift(), {'retry-after': '0'}).end()
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close())
    const {manager, drain} = await workerProject(kind, {
      'tasks/notify.js': `import {webhook} from 'task-cli'
        const handler = webhook({url: 'http://127.0.0.1:${server.address().port}', secret: '${secret}'})
        export default {retryTimes: 9, retryInterval: 1, handler}`,
    })
    const body = '{ "order": 9007199254740993,  "total": 1.10 }'
    const id = await manager.run('notify', new JsonText(body))
    expect((await drain()).stdout).toBe('0 succeeded, 1 failed, 2 retried\n')
    expect(deliveries).toMatchObject(Array(3).fill({body, headers: {'webhook-id': id}}))
    for (const {headers} of deliveries) expect(new Webhook(secret).verify(body, headers).total).toBe(1.1)
  })
})
