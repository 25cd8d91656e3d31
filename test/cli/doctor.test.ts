import {expect, test} from 'vitest'
import {applicationKysely} from '../enqueue/shop.js'
import {
  createDatabase,
  createManager,
  createServer,
  describeEachDatabase,
  describeEachServer,
  projectFolder,
  runCli,
  until,
} from '../support/index.js'
import {commandIn, createQueue} from './queue.js'

/** Each finding that is not ok, as `level: message remedy`. */
const faultsOf = (result) =>
  result
    .json()
    .filter(({level}) => level !== 'ok')
    .map(({level, message, remedy}) => `${level}: ${message} ${remedy}`)
const including = (...patterns) => expect.arrayContaining(patterns.map((pattern) => expect.stringMatching(pattern)))

describeEachDatabase('doctor', (kind) => {
  test('names the migration of a missing schema', async () => {
    const empty = await runCli(['doctor', '--table', 'jobs'], {database: await createDatabase(kind)})
    expect(empty.code).toBe(1)
    expect(empty.stdout).toMatch(/^problem [\s\S]*task-cli migrate --table jobs/m)
  })

  test('a table named in other case is migrated and healthy, be it the same table or a new one', async () => {
    const {cli} = await createQueue(kind)
    expect(await cli(['migrate', '--table', 'Tasks'])).toMatchObject({code: 0})
    const findings = (await cli(['doctor', '--table', 'Tasks', '--json'])).json()
    expect(findings.filter(({check}) => check === 'indexes')).toMatchObject([{level: 'ok'}])
  })

  if (kind === 'sqlite')
    test('prints remedies that can be pasted, whatever the key', async () => {
      const {database, manager, cli, shell} = await createQueue(kind)
      for (const key of ["-it's $HOME", 'a\tb']) {
        await manager.run(key)
        await manager.pause(key)
      }
      await database.query('create trigger audit after insert on tasks begin select 1; end')
      const {stdout} = await cli(['doctor', '--database', database.url])
      expect(stdout).toMatch(/^ +drop trigger "audit";$/m)
      for (const [command] of stdout.matchAll(/task-cli resume .*/g)) await shell(command, {database: undefined})
      expect((await manager.status()).keys.map(({paused}) => paused)).toEqual([false, false])
    })

  test('finds each fault of a queue, and nothing once the remedies are followed', async () => {
    const {database, manager, drain, cli, shell} = await createQueue(kind)
    await manager.run('event', 1, {orderKey: 'order-1'})
    await drain('event', () => Promise.reject(new Error('No')))
    await manager.run('unserved')
    await manager.run('held')
    await manager.pause('held')
    await database.query(`insert into tasks (task_key, task_status, worker_id, updated_at) values
      ('orphan', 'running', 'gone', '2020-01-01 00:00:00.000'),
      ('strange', 'pending', null, '2020-01-01 00:00:00.000'),
      ('early', 'succeeded', null, '2037-01-01 00:00:00.000')`)
    await database.query(`drop index tasks_due_idx${kind === 'mysql' ? ' on tasks' : ''}`)

    const sick = await cli(['doctor', '--json'])
    const faults = faultsOf(sick)
    expect(sick.code).toBe(1)
    expect(faults).toEqual(
      including(
        /^problem: The index "tasks_due_idx" is missing.* task-cli migrate$/,
        /^problem: "unserved" has 1 waiting task, and no live worker.*task-cli worker start/,
        /^warning: "held" has 1 waiting task, and is paused.* task-cli resume held$/,
        /^problem: 1 running task belongs to a dead worker.* task-cli inspect abnormal$/,
        /^warning: 1 task failed.* task-cli inspect errors$/,
        /^warning: 1 task may be stuck.* task-cli inspect abnormal$/,
        /^warning: A failed task holds up 1 order key. Rerun or cancel/,
        /^problem: 1 row will never run.*The statuses are/,
        /^problem: Some tasks were last changed .* in the future.*Write times in UTC/,
      ),
    )

    for (const fault of faults.filter((text) => /is missing|is paused/.test(text)))
      expect((await shell(commandIn(fault))).code).toBe(0)
    expect((await manager.status()).keys.filter(({paused}) => paused)).toEqual([])
    await database.query('delete from tasks')
    const well = await cli(['doctor', '--json'])
    expect(well.code).toBe(0)
    // The servers of the tests do not sync to disk.
    expect(well.json().filter(({check, level}) => level !== 'ok' && check !== 'durability')).toEqual([])
  })
})

describeEachServer('doctor', (kind) => {
  const settings = {
    postgres: {autovacuum: 'off', synchronous_commit: 'off'},
    mysql: {max_allowed_packet: 1_048_576},
  }[kind]
  const expected = {
    postgres: [
      /fsync is off.*Set fsync = on/,
      /synchronous_commit is off/,
      /unlogged.*alter table tasks set logged/,
      /autovacuum is off.*Set autovacuum = on/,
    ],
    mysql: [/innodb_flush_log_at_trx_commit is 2.*= 1/, /max_allowed_packet is too small.*16M/],
  }[kind]

  test("finds unsafe settings, a server that takes no writes, and a clock that is not the server's", async () => {
    const database = await createDatabase(kind, {server: await createServer(kind, {settings})})
    await createManager(database)
    if (kind === 'postgres') await database.query('alter table tasks set unlogged')
    const cwd = projectFolder({
      'wrong-clock.cjs': 'const {now} = Date\nDate.now = () => now() + 7_200_000',
    })
    const env = {NODE_OPTIONS: '--require ./wrong-clock.cjs'}
    expect(faultsOf(await runCli(['doctor', '--json'], {database, cwd, env}))).toEqual(
      including(...expected, /clock and the database's differ by (2h|1h59m).*NTP/),
    )

    await database.query(
      kind === 'mysql'
        ? 'set global read_only = 1'
        : `alter database ${database.name} set default_transaction_read_only = on`,
    )
    expect(await runCli(['doctor'], {database})).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/^problem .*read-only/m),
    })
  })

  if (kind === 'postgres')
    test('finds a table of mostly dead rows', async () => {
      const database = await createDatabase(kind)
      const manager = await createManager(database)
      const writer = await database.connect()
      await writer.query('alter table tasks set (autovacuum_enabled = false)')
      await writer.query("insert into tasks (task_key) select 'a' from generate_series(1, 60000)")
      await writer.query('delete from tasks')
      // Before PostgreSQL 15, an idle session can keep its counts to itself until it ends.
      await writer.close()
      const bloat = async () => (await manager.doctor()).find(({message}) => /\d+ dead rows/.test(message))
      expect(await until(bloat)).toMatchObject({check: 'bloat', remedy: expect.stringContaining('vacuum tasks')})
    })

  if (kind === 'mysql')
    test('names a long transaction', async () => {
      const database = await createDatabase(kind, {server: await createServer(kind)})
      // The clock of this manager's sessions stands still, five and a half minutes ahead.
      const prepare = (connection) => void connection.query('set timestamp = unix_timestamp() + 330', () => {})
      const manager = await createManager(database, {database: applicationKysely(database, {prepare})})
      const reader = await database.connect()
      await reader.query('start transaction with consistent snapshot')
      const [{id}] = await reader.query('select connection_id() as id, count(*) from tasks')
      const named = async () => (await manager.doctor()).find(({remedy}) => remedy?.endsWith(`kill ${id}`))
      // The server renews its list of transactions only after 100 ms without a reader.
      expect((await until(named, 'the finding', {interval: 200})).message).toMatch(/has been open for 5m/)
    })
})

describeEachDatabase(
  'doctor',
  (kind) => {
    test('finds a log that a reader holds back, and unused space', async () => {
      const {database, cli} = await createQueue(kind)
      const reader = await database.connect()
      await reader.query('begin')
      await reader.query('select count(*) from tasks')
      await database.query('create table ballast as select zeroblob(280000000) as bytes')
      await database.query('drop table ballast')
      expect(faultsOf(await cli(['doctor', '--json']))).toEqual(
        including(/write-ahead log has grown.*wal_checkpoint/, /MiB of the file are unused.*VACUUM/),
      )
    })

    test("finds unsafe settings on an application's own connection", async () => {
      const source = `
        import Database from 'better-sqlite3'
        import {Kysely, SqliteDialect} from 'kysely'
        const database = new Database('app.db')
        database.pragma('synchronous = off')
        export default {database: new Kysely({dialect: new SqliteDialect({database})})}`
      const cwd = projectFolder({'task-cli.config.js': source}, {packages: ['kysely', 'better-sqlite3']})
      await runCli(['migrate'], {cwd})
      expect(faultsOf(await runCli(['doctor', '--json'], {cwd}))).toEqual(
        including(/synchronous is below FULL.*pragma synchronous = full/, /journal mode is delete.*journal_mode = wal/),
      )
    })
  },
  {only: ['sqlite']},
)
