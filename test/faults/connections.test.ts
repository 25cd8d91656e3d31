import {sql} from 'kysely'
import {TaskManager} from 'task-cli'
import {expect, it, onTestFinished} from 'vitest'
import {applicationKysely} from '../enqueue/shop.js'
import {describeEachDatabase, gate, projectFolder, quietLogger, startNode, until} from '../support/index.js'
import {overlapMeter} from '../support/queue.js'
import {createUser} from './hosts.js'
import {allSucceed, createQueue, nulls} from './support.js'

const servers = {only: ['postgres', 'mysql']} as const

/** It does not migrate, which the plain user may not. */
function managerWith(options) {
  const manager = new TaskManager({scanInterval: 50, loggerFactory: () => quietLogger, ...options})
  onTestFinished(() => manager.stop({wait: false}))
  return manager
}

const enter = (tx, task) => tx.insertInto('ledger').values({task_id: task.id, pid: 0}).execute()

describeEachDatabase(
  'a worker fits itself',
  (kind) => {
    const pause = kind === 'postgres' ? sql`select pg_sleep(0.01)` : sql`select sleep(0.01)`
    const book = {key: 'book', handler: (_, task) => task.transaction((tx) => pause.execute(tx).then(() => {}))}

    it.each([10, 4])('to the %i connections that the server gives, and runs each task once', async (connections) => {
      const {database, manager} = await createQueue(kind)
      const user = await createUser(database, {connections})
      await manager.runMany('book', nulls(120))

      await managerWith({database: user.url, tasks: [book]}).start()

      await allSucceed(database, 120)
      expect(await database.query('select id, history from tasks where attempts > 1')).toEqual([])
    })

    it.each([3, 6])('to maxConnections %i, with transactions that never starve the other work', async (max) => {
      const {database} = await createQueue(kind)
      const user = await createUser(database)
      const [finish, transactions] = [gate(), overlapMeter()]
      const tasks = [
        {key: 'hold', handler: (_, task) => task.transaction(() => transactions.during(() => finish))},
        {key: 'quick', handler() {}},
      ]
      const worker = managerWith({database: user.url, maxConnections: max, leaseTimeout: 2000, tasks})
      await worker.start()
      await worker.runMany('hold', nulls(12))
      await until(() => transactions.now > 0)
      const beat = async () => JSON.stringify(await database.query('select heartbeat_at from tasks_workers'))
      const first = await beat()
      await until(async () => (await beat()) !== first)

      await Promise.all(nulls(10).map(() => worker.run('quick', null, {delay: 1})))
      await until(
        async () => (await database.query("select 1 from tasks where task_status = 'succeeded'")).length === 10,
      )

      await until(async () => (await user.sessions()).length <= max)
      expect(transactions.peak).toBeLessThanOrEqual(max - 2)
      finish.open()
      await allSucceed(database, 22)
    })

    it('but not to fewer than three, though one is enough to enqueue and inspect', async () => {
      const {database} = await createQueue(kind)
      const user = await createUser(database, {connections: 2})
      const manager = managerWith({database: user.url, maxConnections: 1})

      const calls = [
        () => manager.run('a'),
        () => manager.countTasks(),
        () => manager.transaction(() => manager.run('a')),
      ]
      await Promise.all([...calls, ...calls].map((call) => call()))

      expect(await manager.countTasks()).toBe(4)
      await expect(manager.start()).rejects.toThrow(/maxConnections of at least 3/)
    })

    it("under a backup's locks: each statement that it gives up ends on the server too", async () => {
      const {database} = await createQueue(kind)
      const user = await createUser(database)
      const worker = managerWith({database: user.url, leaseTimeout: 1000, tasks: [book]})
      await worker.start()
      const backup = await database.connect()
      await backup.query('begin')
      await backup.query(kind === 'postgres' ? 'lock tasks_workers in share mode' : 'lock tables tasks_workers read')
      const waiting = async () => {
        const rows = await database.query(
          kind === 'postgres'
            ? "select pid as id from pg_stat_activity where usename = ? and wait_event_type = 'Lock'"
            : "select id as id from information_schema.processlist where user = ? and state like 'Waiting for table%'",
          [database.name],
        )
        return rows.map(({id}) => id)
      }

      const seen = new Set()
      let most = 0
      await until(async () => {
        const ids = await waiting()
        for (const id of ids) seen.add(id)
        most = Math.max(most, ids.length)
        return seen.size >= 14
      })
      await backup.close()

      // Two threads send beats, and MySQL's shortest limit is as long as three of their deadlines.
      expect(most).toBeLessThanOrEqual(kind === 'postgres' ? 5 : 10)
      await worker.waitFor(await worker.run('book'))
    })
  },
  servers,
)

describeEachDatabase(
  'a task uses none of its retries',
  (kind) => {
    const endOwnSession =
      kind === 'postgres' ? sql`select pg_terminate_backend(pg_backend_pid())` : sql`kill connection_id()`
    const endOwn = (tx) => endOwnSession.execute(tx).catch(() => {})

    it.each(['its own', "the application's"])('if a connection of %s pool is lost before the commit', async (pool) => {
      const {database} = await createQueue(kind)
      const handler = (_, task) =>
        task
          .transaction(async (tx) => {
            await enter(tx, task)
            if (task.attempt < 3) await endOwn(tx)
          })
          .catch(() => Promise.reject(new Error('Booking failed.')))
      const source = pool === 'its own' ? database.url : applicationKysely(database)
      const worker = managerWith({database: source, tasks: [{key: 'book', handler}]})
      await worker.start()

      const id = await worker.run('book')
      await worker.waitFor(id)

      const released = {event: 'released', message: expect.stringMatching(/database was unavailable/)}
      expect(await worker.getTask(id)).toMatchObject({retries: 0, attempts: 3, history: [released, released]})
      expect(await database.query('select task_id from ledger')).toHaveLength(1)
    })

    it('if no connection is to be had, however often', async () => {
      const {database} = await createQueue(kind)
      const user = await createUser(database)
      let password = 'first'
      const handler = (_, task) => {
        password = task.attempt > 12 ? 'first' : 'expired'
        return task.transaction(() => {}).finally(() => (password = 'first'))
      }
      const options = {database: user.url, password: () => password, leaseTimeout: 1000}
      const worker = managerWith({...options, tasks: [{key: 'book', handler}]})
      await worker.start()

      const id = await worker.run('book')
      await worker.waitFor(id)

      expect(await worker.getTask(id)).toMatchObject({retries: 0, attempts: 13})
    })

    it('unless it loses its connection every time, or the error is about another server', async () => {
      const {database} = await createQueue(kind)
      const refused = Object.assign(new Error('The shop is down.'), {code: 'ECONNREFUSED'})
      const tasks = [
        {key: 'doomed', handler: (_, task) => task.transaction(endOwn)},
        {key: 'fetch', handler: (_, task) => task.transaction(() => Promise.reject(refused))},
      ]
      const worker = managerWith({database: database.url, leaseTimeout: 1000, tasks})
      await worker.start()

      const failures = tasks.map(async ({key}) => worker.waitFor(await worker.run(key)).catch(({task}) => task))

      expect(await Promise.all(failures)).toMatchObject([
        {status: 'failed', attempts: 11},
        {status: 'failed', attempts: 1},
      ])
    })
  },
  servers,
)

describeEachDatabase(
  'a password function',
  (kind) => {
    const ways = {
      option: 'options.password = async () => token',
      ...(kind === 'postgres' && {'pg.defaults': 'pg.defaults.password = async () => token'}),
    }

    it.each(Object.keys(ways))("in %s serves each new connection, the heartbeat thread's too", async (way) => {
      const {database} = await createQueue(kind)
      const user = await createUser(database)
      const source = `import pg from 'pg'
        import {TaskManager} from 'task-cli'
        let token = 'first'
        const options = {database: process.argv[2], leaseTimeout: '1s'}
        ${ways[way]}
        const manager = new TaskManager(options)
        await manager.start()
        token = 'second'
        await new Promise((resolve) => {
          process.once('SIGUSR2', resolve)
          console.log('started')
        })
        while (await manager.countTasks().then(() => false, () => true));
        console.log('blocks')
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)`
      const cwd = projectFolder({'app.js': source}, {packages: ['pg']})
      const app = startNode('app.js', {args: [user.url.replace(':first', '')], cwd})
      await until(
        () => app.stdout.includes('started'),
        () => app.stderr,
      )

      const change = kind === 'postgres' ? 'password' : 'identified by'
      await database.query(`alter user ${database.name} ${change} 'second'`)
      await user.endSessions()
      app.kill('SIGUSR2')
      await until(
        () => app.stdout.includes('blocks'),
        () => app.stderr,
      )
      await user.endSessions()

      const beat = async () => JSON.stringify(await database.query('select heartbeat_at from tasks_workers'))
      const last = await beat()
      await until(async () => (await beat()) !== last)
      expect(app.stdout + app.stderr).not.toContain('second')
    })

    it('that fails, or gives no text, is named as the cause', async () => {
      const {database} = await createQueue(kind)
      const count = (password) => managerWith({database: database.url, password}).countTasks()

      await expect(count(() => Promise.reject(new Error('No token.')))).rejects.toThrow(/function failed: No token/)
      await expect(count(() => {})).rejects.toMatchObject({
        code: 'CONNECTION_FAILED',
        message: expect.stringMatching(/no string/),
      })
      expect(() => managerWith({database: applicationKysely(database), password: 'x'})).toThrow(/needs a database URL/)
    })
  },
  servers,
)
