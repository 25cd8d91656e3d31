import {copyFileSync, renameSync, rmSync} from 'node:fs'
import {expect, it} from 'vitest'
import {applicationKysely} from '../enqueue/shop.js'
import {
  createDatabase,
  createManager,
  describeEachDatabase,
  gate,
  quietLogger,
  runCli,
  until,
} from '../support/index.js'

const EMPTY = {
  postgres: ['truncate tasks restart identity'],
  mysql: ['truncate tasks'],
  sqlite: ['delete from tasks', "delete from sqlite_sequence where name = 'tasks'"],
}

describeEachDatabase('a reset of the database', (kind) => {
  it.each(['commit hook', 'scan'])(
    "never lets an old attempt's outcome land on a new task with its id (%s)",
    async (path) => {
      const database = await createDatabase(kind)
      const gates = {old: gate(), new: gate()}
      const [started, stale] = [[], gate()]
      const handler = (name) => {
        started.push(name)
        return gates[name].then(() => name)
      }
      // With so long a lease, the worker does not compare its tasks with the table in time.
      const worker = await createManager(database, {leaseTimeout: '1h', tasks: [{key: 'job', handler}]})
      for (const event of ['stale', 'succeeded']) worker.on(event, () => stale.open(event))
      await worker.start()
      const producer = path === 'scan' ? await createManager(database) : worker
      const id = await producer.run('job', 'old')
      await until(() => started.includes('old'))
      for (const statement of EMPTY[kind]) await database.query(statement)
      expect(await producer.run('job', 'new')).toBe(id)
      await until(() => started.includes('new'))

      gates.old.open()

      expect(await stale).toBe('stale')
      gates.new.open()
      expect(await worker.waitFor(id)).toBe('new')
    },
  )

  it('that drops the tables is named, and work goes on after migrate', async () => {
    const database = await createDatabase(kind)
    const manager = await createManager(database)
    await manager.run('job')
    for (const table of ['tasks', 'tasks_migrations']) await database.query(`drop table ${table}`)

    await expect(manager.run('job')).rejects.toThrow()
    await expect(manager.run('job')).rejects.toMatchObject({code: 'NOT_MIGRATED'})

    await createManager(database)
    expect(await manager.run('job')).toBe('1')
  })
})

describeEachDatabase(
  'a SQLite file',
  (kind) => {
    const removeFiles = (path, suffixes) => {
      for (const suffix of suffixes) rmSync(path + suffix, {force: true})
    }

    it('that is deleted and made anew is followed, and takes no task in between', async () => {
      const database = await createDatabase(kind)
      const worker = await createManager(database, {tasks: [{key: 'echo', handler: (value) => value}]})
      await worker.start()
      await worker.waitFor(await worker.run('echo', 'old'))

      removeFiles(database.name, ['', '-wal', '-shm'])
      await expect(worker.run('echo')).rejects.toMatchObject({code: 'NOT_MIGRATED'})
      await runCli(['migrate', '--database', database.url])
      await worker.waitFor(await worker.run('echo', 'new'))

      expect(await database.query('select result from tasks')).toEqual([{result: '"new"'}])
    })

    it("that is replaced is not opened beside the old file's log", async () => {
      const [database, backup] = [await createDatabase(kind), await createDatabase(kind)]
      await (await createManager(backup)).stop()
      const manager = await createManager(database)
      await manager.run('old')
      copyFileSync(backup.name, `${database.name}.new`)
      renameSync(`${database.name}.new`, database.name)

      await expect(manager.run('lost')).rejects.toThrow(/replaced.*-wal/)
      await expect(manager.transaction(() => manager.run('lost'))).rejects.toThrow(/replaced.*-wal/)
      removeFiles(database.name, ['-wal', '-shm'])
      await manager.run('new')

      expect(await database.query('select task_key from tasks')).toEqual([{task_key: 'new'}])
    })

    it.each([
      ['3.46.1', 1],
      ['3.51.2', 1],
      ['3.50.7', 0],
      ['3.51.3', 0],
      ['3.53.0', 0],
    ])('under SQLite %s gets %i warnings of the WAL-reset fault', async (version, count) => {
      const database = await createDatabase(kind)
      const kysely = applicationKysely(database, {
        prepare: (driver) => driver.function('sqlite_version', () => version),
      })
      const warnings = []
      const loggerFactory = () => ({...quietLogger, warn: (...parts) => warnings.push(JSON.stringify(parts))})
      const manager = await createManager(database, {database: kysely, loggerFactory})

      await manager.run('job')
      await manager.start()

      expect(warnings).toEqual(new Array(count).fill(expect.stringContaining(`SQLite ${version} has a rare fault`)))
      expect(JSON.stringify(await manager.doctor()).includes('rare fault')).toBe(count > 0)
    })
  },
  {only: ['sqlite']},
)
