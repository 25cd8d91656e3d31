import {readFileSync} from 'node:fs'
import {expect, onTestFinished, test, vi} from 'vitest'
import {openDatabase} from '../../src/database/open.js'
import {TaskManager} from '../../src/manager.js'
import {VERSIONS} from '../../src/schema/versions/list.js'
import {Store} from '../../src/store/store.js'
import {createDatabase, createManager, describeEachDatabase, quietLogger} from '../support/index.js'

// The source gets one more version than the built package has. So the package plays the older release.
vi.mock(import('../../src/schema/versions/list.js'), async (original) => {
  const {VERSIONS} = await original()
  const parts = (column, index) => [
    {table: 'trial', create: 'create table {trial} (id bigint not null primary key)'},
    {on: 'tasks', columns: [column]},
    {on: 'tasks', index: 'trial', create: `create index {trial_idx} on {tasks} (trial_mark)${index}`},
  ]
  const partial = parts('trial_mark int', ' where trial_mark is not null')
  const trial = {
    number: VERSIONS.length + 1,
    adds: 'a trial',
    parts: {
      postgres: partial,
      mysql: parts('trial_mark int generated always as (nullif(priority, 0)) virtual', ''),
      sqlite: partial,
    },
  }
  return {VERSIONS: [...VERSIONS, trial]}
})

const TRIAL = VERSIONS.length
const echo = {key: 'echo', handler: (argument) => argument}

function newerManager({url}, loggerFactory = () => quietLogger) {
  const manager = new TaskManager({database: url, tasks: [echo], scanInterval: 50, loggerFactory})
  onTestFinished(() => manager.stop({wait: false}))
  return manager
}

describeEachDatabase('versions of the schema', (kind) => {
  test('version 1 is, to the letter, what 0.1.0 created', async () => {
    const record = new URL(`../compatibility/releases/0.1.0/${kind}.json`, import.meta.url)
    const {schema} = JSON.parse(readFileSync(record, 'utf8'))
    const statements = await newerManager(await createDatabase(kind)).migrationSql()
    expect(statements.slice(0, schema.length)).toEqual(schema)
  })

  test('new code runs tasks before migrate, and says what is pending', async () => {
    const database = await createDatabase(kind)
    await createManager(database)
    const newer = newerManager(database)
    await newer.start()
    expect(await newer.waitFor(await newer.run(echo, 1))).toBe(1)
    expect(await newer.checkSchema()).toMatchObject({state: 'outdated', version: TRIAL - 1, latest: TRIAL})
    const findings = await newer.doctor()
    expect(findings.filter(({check}) => check === 'schema' || check === 'indexes')).toMatchObject([
      {
        level: 'warning',
        message: `Schema version ${TRIAL} is pending. It adds a trial.`,
        remedy: 'Run: task-cli migrate',
      },
      {check: 'indexes', level: 'ok'},
    ])
  })

  test('only a feature that needs the new version is refused, and it works after migrate without a restart', async () => {
    const database = await createDatabase(kind)
    await createManager(database)
    const connection = openDatabase(database.url, {transactionPoolSize: 1, leaseTimeout: 15_000, onStatement() {}})
    onTestFinished(() => connection.close())
    const store = new Store(connection, 'tasks')
    const useFeature = () => store.runAsOperator(() => store.requireVersion(TRIAL))
    await expect(useFeature()).rejects.toMatchObject({
      code: 'NOT_MIGRATED',
      message: expect.stringContaining(`lacks schema version ${TRIAL}, which adds a trial. Run: task-cli migrate`),
    })
    expect(await newerManager(database).migrate()).toEqual({from: TRIAL - 1, to: TRIAL, adopted: false})
    await expect(useFeature()).resolves.toBeUndefined()
  })

  test('older code works during and after an upgrade by several processes, and can start again', async () => {
    const database = await createDatabase(kind)
    const older = await createManager(database, {tasks: [echo]})
    await older.start()
    let isMigrating = true
    const upgrade = Promise.all([1, 2, 3].map(() => newerManager(database).migrate())).finally(() => {
      isMigrating = false
    })
    for (let round = 0; isMigrating; round++) expect(await older.waitFor(await older.run(echo, round))).toBe(round)
    await upgrade
    expect(await newerManager(database).migrationSql()).toEqual([])
    expect(await database.query('select count(*) as n from tasks_migrations where version > 1')).toEqual([
      {n: expect.toSatisfy((count) => Number(count) === 0)},
    ])
    const rolledBack = await createManager(database, {tasks: [echo]})
    await rolledBack.start()
    expect(await rolledBack.waitFor(await rolledBack.run(echo, 'again'))).toBe('again')
    expect(await rolledBack.checkSchema()).toMatchObject({state: 'current', version: TRIAL})
  })

  test.skipIf(kind === 'sqlite')('an upgrade that waits for an open transaction lets other writers pass', async () => {
    const database = await createDatabase(kind)
    const older = await createManager(database)
    let tries = 0
    let onTry = () => {}
    const debug = ({sql}) => /^alter table/.test(sql) && onTry(++tries)
    const tried = (count) => new Promise((resolve) => (onTry = (number) => number >= count && resolve(number)))
    const outsider = await createManager(database)
    let upgrade: Promise<unknown> | undefined
    await older.transaction(async () => {
      await older.run('held')
      const waiting = tried(1)
      upgrade = newerManager(database, () => ({...quietLogger, debug})).migrate()
      await waiting
      // This insert queues behind the change. It returns only if the change gives way.
      await outsider.run('passes')
    })
    expect(await upgrade).toMatchObject({to: TRIAL})
    expect(tries).toBeGreaterThan(1)
  })

  test.runIf(kind === 'mysql')('an upgrade tells the server to refuse a change that would stop writes', async () => {
    const database = await createDatabase(kind)
    await createManager(database)
    const changes = (await newerManager(database).migrationSql()).filter((sql) =>
      /^(alter table|create index)/.test(sql),
    )
    expect(changes).toEqual(Array(2).fill(expect.stringMatching(/ lock = none$/)))
  })

  test.runIf(kind === 'postgres')('an index whose concurrent build was cut short is built again', async () => {
    const database = await createDatabase(kind)
    const manager = await createManager(database)
    await manager.runMany('same', [1, 2])
    await database.query('drop index tasks_status_idx')
    await expect(
      database.query('create unique index concurrently tasks_status_idx on tasks (task_key)'),
    ).rejects.toThrow()
    expect(await manager.migrationSql()).toEqual([
      'drop index concurrently if exists tasks_status_idx',
      'create index concurrently "tasks_status_idx" on "tasks" (task_status, updated_at, id)',
    ])
    await manager.migrate()
    expect(await manager.doctor()).toContainEqual(expect.objectContaining({check: 'indexes', level: 'ok'}))
  })
})

test('versions are numbered in order, and those after the first only add', () => {
  expect(VERSIONS.map(({number}) => number)).toEqual(VERSIONS.map((_, place) => place + 1))
  for (const part of VERSIONS.slice(1).flatMap(({parts}) => Object.values(parts).flat())) {
    if ('create' in part) expect(part.create.trim()).toMatch(/^create (table|(unique )?index) \{/)
    else
      for (const column of part.columns) expect(/not null/.test(column) && !/default/.test(column), column).toBe(false)
  }
})

test('no later version adds a stored column to the task table on MySQL, since MariaDB would copy the table for it', () => {
  const parts = VERSIONS.slice(1).flatMap((version) => version.parts.mysql)
  const columns = parts.flatMap((part) => (part.on === 'tasks' && part.columns) || [])
  expect(columns).not.toEqual([])
  expect(columns.filter((column) => !column.endsWith(' virtual'))).toEqual([])
})
