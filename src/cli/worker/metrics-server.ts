import {once} from 'node:events'
import {createServer, type IncomingMessage} from 'node:http'
import type {AddressInfo} from 'node:net'
import type {TaskManager} from '../../manager.js'
import {hasCode} from '../../task/errors.js'
import {quote} from '../../task/text.js'
import {CommandError} from '../errors.js'
import {collectMetrics} from './metrics.js'

type Reply = [status: number, contentType: string, body: string]

/** Serves /metrics and /health until the process ends, and returns the URL. Port 0 takes any free port. */
export async function serveMetrics(
  manager: TaskManager,
  keys: readonly string[],
  {host, port}: {host: string; port: number},
): Promise<string> {
  const metrics = collectMetrics(manager, keys)
  const answer = async ({method, url = ''}: IncomingMessage): Promise<Reply> => {
    const [path] = url.split('?', 1)
    if (path !== '/metrics' && path !== '/health') return [404, 'text/plain', 'Try /metrics or /health.\n']
    if (method !== 'GET' && method !== 'HEAD') return [405, 'text/plain', 'Use GET.\n']
    if (path === '/metrics') return [200, metrics.contentType, await metrics.scrape()]
    const health = manager.health()
    return [health.healthy ? 200 : 503, 'application/json', `${JSON.stringify(health)}\n`]
  }
  const server = createServer(async (request, response) => {
    const [status, type, body] = await answer(request).catch((): Reply => [500, 'text/plain', 'The scrape failed.\n'])
    response.writeHead(status, {'content-type': type, allow: 'GET, HEAD'}).end(body)
  })
  try {
    await once(server.listen(port, host), 'listening')
  } catch (error) {
    const cause = hasCode(error, 'EADDRINUSE')
      ? 'it is in use. Choose another --metrics-port'
      : (error as Error).message
    throw new CommandError(`Cannot serve metrics on port ${port} of ${quote(host)}: ${cause}.`)
  }
  const bound = server.address() as AddressInfo
  return `http://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}/metrics`
}
