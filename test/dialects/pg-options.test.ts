import {expect, it} from 'vitest'
import {applicationKysely} from '../enqueue/shop.js'
import {
  createDatabase,
  createManager,
  describeEachDatabase,
  projectFolder,
  runNode,
  startProxy,
} from '../support/index.js'

const runProgram = (source: string, url: string) =>
  runNode('app.js', {args: [url], cwd: projectFolder({'app.js': source}, {packages: ['pg', 'kysely']})})

describeEachDatabase(
  "pg's own options",
  (kind) => {
    it.each([
      ['an operation', (manager) => manager.runMany('first', Array(20_000).fill(1))],
      ['a transaction', (manager) => manager.transaction(() => manager.run('first'))],
    ])('after query_timeout in %s, what is acknowledged is committed', async (_, stall) => {
      const database = await createDatabase(kind)
      const kysely = applicationKysely(database, {pool: {max: 1, query_timeout: 1000}})
      await createManager(database)
      const manager = await createManager(database, {database: kysely})
      // The first call checks the schema, and would stall before any transaction.
      await manager.countTasks()
      const lock = await database.connect()
      await lock.query('begin')
      await lock.query('lock table tasks')

      await expect(stall(manager)).rejects.toThrow('Query read timeout')
      await lock.query('commit')
      await manager.run('second')

      expect(await database.query('select task_key from tasks')).toEqual([{task_key: 'second'}])
    })

    it('after query_timeout in a `begin`, what is acknowledged is committed', async () => {
      const database = await createDatabase(kind)
      await createManager(database)
      const proxy = await startProxy(database.url)
      const kysely = applicationKysely({...database, url: proxy.url}, {pool: {max: 1, query_timeout: 1000}})
      const manager = await createManager(database, {database: kysely})
      await manager.countTasks()
      void proxy.holdReply(/begin/)

      await expect(manager.transaction(() => manager.run('first'))).rejects.toThrow('Query read timeout')
      proxy.resume()
      await manager.run('second')

      expect(await database.query('select task_key from tasks')).toEqual([{task_key: 'second'}])
    })

    it.each([false, true])('a connection lost in a transaction ends no process, with pipeline %s', async (pipeline) => {
      const database = await createDatabase(kind)
      await createManager(database)
      const source = `import {Kysely, PostgresDialect, sql} from 'kysely'
        import pg from 'pg'
        import {TaskManager} from 'task-cli'
        // Each client serves once, so the transaction gets one that no operation has borrowed.
        const pool = new pg.Pool({connectionString: process.argv[2], pipeline: ${pipeline}, maxUses: 1})
        pool.on('error', () => {})
        const manager = new TaskManager({database: new Kysely({dialect: new PostgresDialect({pool})})})
        await manager.transaction((tx) => sql\`select pg_terminate_backend(pg_backend_pid())\`.execute(tx)).catch(() => {})
        console.log(await manager.countTasks())
        await pool.end()`

      expect(await runProgram(source, database.url)).toMatchObject({code: 0, stdout: '0\n', stderr: ''})
    })

    it("pg.defaults reach the heartbeat's thread, and binary results garble nothing", async () => {
      const database = await createDatabase(kind)
      await createManager(database)
      const source = `import {execFileSync} from 'node:child_process'
        import pg from 'pg'
        import {TaskManager} from 'task-cli'
        const url = new URL(process.argv[2])
        Object.assign(pg.defaults, {password: url.password, binary: true})
        const manager = new TaskManager({database: Object.assign(url, {password: ''}).href, leaseTimeout: '1s'})
        const id = await manager.run('later', null, {priority: 200})
        await manager.start()
        const workers = () => JSON.parse(execFileSync(process.execPath,
          ['node_modules/task-cli/bin/run.js', 'worker', 'list', '--json', '--database', process.argv[2]]))
        const first = workers()[0].heartbeatAt
        // While this loop blocks, only the thread can beat.
        while (workers()[0].heartbeatAt === first);
        console.log((await manager.getTask(id)).priority)
        await manager.stop()`

      expect(await runProgram(source, database.url)).toMatchObject({code: 0, stdout: '200\n'})
    })
  },
  {only: ['postgres']},
)
