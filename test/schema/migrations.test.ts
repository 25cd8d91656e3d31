import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {range, recordLogs} from '../gta/support.js'
import {
  createDatabase,
  createManager,
  createServer,
  describeEachDatabase,
  describeEachServer,
  projectFolder,
  quietLogger,
  runCli,
  startNode,
  until,
} from '../support/index.js'

function unmigrated({url}, options = {}) {
  const manager = new TaskManager({database: url, scanInterval: 50, loggerFactory: () => quietLogger, ...options})
  onTestFinished(() => manager.stop({wait: false}))
  return manager
}

const HANGS_MIDWAY = `
  import {writeSync} from 'node:fs'
  import {TaskManager} from 'task-cli'
  let created = 0
  function debug({sql}) {
    if (!sql.startsWith('create') || ++created < 4) return
    writeSync(1, 'midway')
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)
  }
  await new TaskManager({database: process.env.TASK_CLI_DATABASE_URL, loggerFactory: () => ({debug})}).migrate()`

const echo = {key: 'echo', handler: (argument) => argument}

describeEachDatabase('migrate', (kind) => {
  test('8 processes at once apply it once', async () => {
    const database = await createDatabase(kind)
    const runs = await Promise.all(range(8).map(() => runCli(['migrate', '--json'], {database})))
    expect(runs.map(({code, stderr}) => [code, stderr])).toEqual(Array(8).fill([0, '']))
    expect(runs.map((run) => run.json().from).sort()).toEqual([0, 1, 1, 1, 1, 1, 1, 1])
  })

  test('is completed by one of those that wait, when the first is killed midway', async () => {
    const database = await createDatabase(kind)
    const first = startNode('migrate.js', {cwd: projectFolder({'migrate.js': HANGS_MIDWAY}), database})
    await first.waitForOutput('midway')
    await expect(unmigrated(database).start()).rejects.toMatchObject({code: 'NOT_MIGRATED'})
    const {sent, loggerFactory} = recordLogs()
    const others = range(7).map(() => unmigrated(database, {loggerFactory, tasks: [echo]}))
    const reports = Promise.all(others.map((manager) => manager.migrate()))
    await until(() => sent(/get_lock|advisory|begin immediate/).length === 7)
    first.kill('SIGKILL')
    expect((await reports).map(({from}) => from).sort()).toEqual([0, 1, 1, 1, 1, 1, 1])
    const [manager] = others
    expect(await manager.migrationSql()).toEqual([])
    await manager.start()
    expect(await manager.waitFor(await manager.run(echo, 1))).toBe(1)
  })

  test('a schema that is missing, incomplete or newer is named, with the remedy', async () => {
    const database = await createDatabase(kind)
    const expectRefusal = async (code, message) => {
      const refusal = {code, message: expect.stringMatching(message)}
      await expect(unmigrated(database).start()).rejects.toMatchObject(refusal)
      await expect(unmigrated(database).run('echo')).rejects.toMatchObject(refusal)
    }
    await expectRefusal('NOT_MIGRATED', /Run: task-cli migrate/)
    const manager = await createManager(database)
    const id = await manager.run('echo')
    await database.query('drop table tasks_upkeep')
    await expectRefusal('NOT_MIGRATED', /lacks a side table. Run: task-cli migrate/)
    await manager.migrate()
    expect((await manager.getTask(id)).status).toBe('initialized')
    await database.query('insert into tasks_migrations (version) values (2)')
    await expectRefusal('INCOMPATIBLE_SCHEMA', /version 2, and this release of task-cli has 1. Upgrade task-cli/)
    await expect(manager.migrate()).rejects.toMatchObject({code: 'INCOMPATIBLE_SCHEMA'})
  })

  test.each(['tasks', 'tasks_settings'])("someone else's table %s is refused untouched", async (table) => {
    const database = await createDatabase(kind)
    await database.query(`create table ${table} (id integer primary key, title text)`)
    await database.query(`insert into ${table} values (1, 'Buy milk')`)
    await expect(unmigrated(database).migrate()).rejects.toThrow(`"${table}"`)
    expect(await database.query(`select * from ${table}`)).toEqual([{id: 1, title: 'Buy milk'}])
    await expect(database.query('select * from tasks_migrations')).rejects.toThrow(/exist|no such table/)
  })
})

describeEachServer('a database user without DDL rights', (kind) => {
  test('can run a worker and every operation, but cannot create the schema', async () => {
    const database = await createDatabase(kind, {server: await createServer(kind)})
    await createManager(database)
    const rights = 'grant select, insert, update, delete on'
    const setup = {
      postgres: [
        "create role worker login password 'secret'",
        'revoke create on schema public from public',
        `${rights} all tables in schema public to worker`,
      ],
      mysql: ["create user worker identified by 'secret'", `${rights} ${database.name}.* to worker`],
    }
    for (const statement of setup[kind]) await database.query(statement)
    const limited = {url: Object.assign(new URL(database.url), {username: 'worker', password: 'secret'}).href}
    const manager = await createManager(limited, {tasks: [{...echo, concurrency: 2, cron: '0 0 1 1 *'}]})
    const errors = []
    manager.on('error', (event) => errors.push(event))
    await manager.start()
    const id = await manager.transaction(() => manager.run(echo, 1, {uniqueKey: 'a', orderKey: 'a'}))
    expect(await manager.waitFor(id)).toBe(1)
    await manager.idle()
    expect((await manager.purge({}, {olderThan: 0})).purged).toBe(1)
    expect((await manager.doctor()).length).toBeGreaterThan(0)
    expect(errors).toEqual([])
    await expect(unmigrated(limited, {table: 'more'}).migrate()).rejects.toThrow(/denied/)
  })
})
