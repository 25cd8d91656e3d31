import {expect, test} from 'vitest'
import {createManager, describeEachDatabase, startProxy} from '../support/index.js'
import {range} from '../support/queue.js'
import {openShop} from './shop.js'

function postgresError(severity, code) {
  const body = Buffer.from(`S${severity}\0C${code}\0Mserver connection lost\0\0`)
  const head = Buffer.from('E\0\0\0\0')
  head.writeInt32BE(body.length + 4, 1)
  const ready = Buffer.from('Z\0\0\0\x05I')
  return Buffer.concat([head, body, ready])
}

function mysqlError(errno, sqlState) {
  const body = Buffer.concat([
    Buffer.from([0xff, errno & 255, errno >> 8]),
    Buffer.from(`#${sqlState}server connection lost`),
  ])
  return Buffer.concat([Buffer.from([body.length, 0, 0, 1]), body])
}

const PROXY_ERRORS = {
  postgres: [postgresError('FATAL', 'XX000'), postgresError('ERROR', 'XX000'), postgresError('ERROR', '58000')],
  mysql: [mysqlError(2013, 'HY000'), mysqlError(9001, 'HY000'), mysqlError(1105, 'HY000'), mysqlError(1317, '70100')],
}

describeEachDatabase(
  'runs that share an insert',
  (kind) => {
    test("are not stored twice when a proxy's error follows the commit", async () => {
      const {database, stored} = await openShop(kind, {start: false})
      const proxy = await startProxy(database.url)
      for (const [round, packet] of PROXY_ERRORS[kind].entries()) {
        // The proxy hangs up after its error, so each round needs new connections.
        const manager = await createManager(database, {database: proxy.url})
        const replaced = proxy.loseReply(new RegExp(`order ${round}-7`), packet)
        const outcomes = await Promise.allSettled(range(8).map((n) => manager.run('ship', `order ${round}-${n}`)))
        await replaced
        const failures = outcomes.filter(({status}) => status === 'rejected')
        expect(failures.length).toBeGreaterThan(1)
        for (const {reason} of failures) expect(reason.message).toContain('server connection lost')
      }
      const orders = await stored()
      expect(orders).toHaveLength(8 * PROXY_ERRORS[kind].length)
      expect(new Set(orders).size).toBe(orders.length)
    })

    test('are stored, but for the one that the database refuses', async () => {
      const {manager, database, stored} = await openShop(kind, {start: false})
      await database.query("alter table tasks add constraint not_seven check (argument <> '7')")
      const outcomes = await Promise.allSettled(range(8).map((n) => manager.run('ship', n)))
      expect(outcomes.map(({reason}) => reason?.code)).toEqual([...Array(7), 'DATABASE_ERROR'])
      expect((await stored()).sort()).toEqual(range(7))
    })
  },
  {only: ['postgres', 'mysql']},
)
