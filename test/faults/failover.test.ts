import {TaskManager} from 'task-cli'
import {expect, it, onTestFinished} from 'vitest'
import {applicationKysely} from '../enqueue/shop.js'
import {withConnection} from '../support/connection.js'
import {createManager, createServer, describeEachServer, gate, quietLogger, until} from '../support/index.js'
import {identifyServer} from '../support/servers.js'
import {movingAddress} from './hosts.js'

function managerWith(options) {
  const manager = new TaskManager({scanInterval: 50, leaseTimeout: 2000, loggerFactory: () => quietLogger, ...options})
  onTestFinished(() => manager.stop({wait: false}))
  return manager
}

describeEachServer('after a failover that leaves the old writer up', (kind) => {
  it('every pool moves to the new one, a lent pool and a superuser too, and no task fails', {
    timeout: 180_000,
  }, async () => {
    const [old, next] = await Promise.all([createServer(kind), createServer(kind)])
    const run = (server, ...statements) =>
      withConnection(kind, server.url, async (raw) => {
        for (const statement of statements) await raw.query(statement)
      })
    for (const server of [old, next]) {
      await createManager(server)
      // A superuser may write to a read-only MySQL.
      if (kind === 'mysql')
        await run(server, "create user app identified by 'throwaway-secret'", 'grant all on test.* to app')
    }
    const address = await movingAddress(old.url)
    const url = kind === 'mysql' ? `${address.url.replace('tester', 'app')}?allowPublicKeyRetrieval=true` : address.url
    const bothHosts = old.url.replace(`:${old.port}`, `:${old.port},127.0.0.1:${next.port}`)
    const sources = {own: url, lent: applicationKysely({kind, url}), listed: bothHosts}
    const direct = managerWith({database: next.url})
    const workers = []
    for (const [key, database] of Object.entries(sources)) {
      const worker = managerWith({database, tasks: [{key, handler: (_, task) => task.transaction(() => {})}]})
      await worker.start()
      // Fills each pool with connections to the old writer.
      await Promise.all((await worker.runMany(key, [1, 2, 3])).map((id) => worker.waitFor(id)))
      workers.push(worker)
    }

    address.moveTo(next.url)
    if (kind === 'mysql') await run(old, 'set global read_only = on')
    else await run(old, 'alter system set default_transaction_read_only = on', 'select pg_reload_conf()')
    for (const key of Object.keys(sources)) await direct.runMany(key, [1, 2, 3, 4])

    await until(async () => (await direct.countTasks({status: 'succeeded'})) === 12)
    for (const worker of workers) await until(async () => (await worker.countTasks()) === 12 && worker.health().healthy)

    // A writer that turns read-only in the middle of a task's transaction.
    const [entered, proceed] = [gate(), gate()]
    const handler = async (_, task) => {
      entered.open()
      await proceed
      await task.transaction(() => {})
    }
    const worker = managerWith({database: url, tasks: [{key: 'late', handler}]})
    const troubles = []
    worker.on('error', ({during}) => troubles.push(during))
    await worker.start()
    const id = await worker.run('late')
    await entered
    const setReadOnly = (value) =>
      kind === 'mysql'
        ? run(next, `set global read_only = ${value}`)
        : run(next, `alter system set default_transaction_read_only = ${value}`, 'select pg_reload_conf()')
    await setReadOnly('on')
    await until(() => !worker.health().healthy)
    proceed.open()
    await until(() => troubles.includes('writing outcomes'))
    await setReadOnly('off')
    await direct.waitFor(id)
    expect(await direct.getTask(id)).toMatchObject({retries: 0, history: [{event: 'released'}]})
  })
})

describeEachServer(
  'among several hosts',
  (kind) => {
    it('one that refuses writes by any sign is passed over', {timeout: 180_000}, async () => {
      const [first, second] = await Promise.all([createServer(kind), createServer(kind)])
      for (const server of [first, second]) await createManager(server)
      const isMariaDb = (await identifyServer(kind, first.url)).product === 'MariaDB'
      const signs = isMariaDb ? ['tx_read_only'] : ['transaction_read_only', 'super_read_only']
      const enqueue = () =>
        managerWith({database: first.url.replace(`:${first.port}`, `:${first.port},127.0.0.1:${second.port}`)}).run('a')

      await withConnection(kind, first.url, async (raw) => {
        for (const sign of signs) {
          await raw.query(`set global ${sign} = on`)
          await enqueue()
          await raw.query(`set global ${sign} = off`)
        }
      })
      await first.restart({innodb_read_only: 1, init_file: '/dev/null'})
      await enqueue()

      expect(await managerWith({database: second.url}).countTasks()).toBe(signs.length + 1)
    })
  },
  {only: ['mysql']},
)
