import {sql} from 'kysely'
import {TaskManager} from 'task-cli'
import {expect, it, onTestFinished} from 'vitest'
import {createDatabase, describeEachDatabase, quietLogger, until} from '../support/index.js'

function open(database: string, options = {}) {
  const warnings: string[] = []
  const logger = {...quietLogger, isLevelEnabled: () => true, warn: (...words) => warnings.push(words.at(-1))}
  const manager = new TaskManager({database, loggerFactory: () => logger, ...options})
  onTestFinished(() => manager.stop())
  return Object.assign(manager, {warnings})
}

const urlFindings = async (manager: TaskManager) => (await manager.doctor()).filter(({check}) => check === 'url')

describeEachDatabase(
  'a schema in the URL',
  (kind) => {
    /** Release 0.1.0 ignored the parameter, so its tables are those of a URL without it. */
    async function withTaskInDefaultSchema() {
      const database = await createDatabase(kind)
      const earlier = open(database.url)
      await earlier.migrate()
      const id = await earlier.run('charge')
      await earlier.stop()
      return {database, id, url: `${database.url}?schema=My%20App`}
    }

    it('keeps queues apart, in every spelling, also beside one in the default schema', async () => {
      const database = await createDatabase(kind)
      for (const schema of ['public', 'staging']) await open(`${database.url}?schema=${schema}`).migrate()
      const id = await open(`${database.url}?schema=staging`).run('charge')

      expect(await database.query('select task_key from staging.tasks')).toEqual([{task_key: 'charge'}])
      expect(await open(`${database.url}?schema=public`).countTasks()).toBe(0)
      expect(await open(`${database.url}?schema=staging`, {table: 'public.tasks'}).countTasks()).toBe(0)
      expect(await open(`${database.url}?search_path=none,staging,public`).countTasks()).toBe(1)
      await expect(open(`${database.url}?schema=other`).countTasks()).rejects.toMatchObject({code: 'NOT_MIGRATED'})

      const worker = open(`${database.url}?currentSchema=STAGING&pgbouncer=true&pool=5`, {
        tasks: [{key: 'charge', handler() {}}],
      })
      await worker.start()
      await until(async () => (await worker.getTask(id)).status === 'succeeded')
      expect(worker.warnings).toEqual([])
      expect(await urlFindings(worker)).toMatchObject([
        {level: 'ok', message: expect.stringContaining('"staging"')},
        {level: 'ok', message: expect.stringContaining('ignored: pgbouncer, pool.')},
      ])
    })

    it("is searched first by the caller's own statements", async () => {
      const database = await createDatabase(kind)
      const manager = open(`${database.url}?schema=app`)
      await manager.migrate()
      for (const table of ['app.orders', 'public.orders', 'public.plans']) {
        await database.query(`create table ${table} as select '${table}' as name`)
      }
      const {rows} = await manager.transaction((tx) => sql`table orders union all table plans`.execute(tx))
      expect(rows).toEqual([{name: 'app.orders'}, {name: 'public.plans'}])
    })

    it('still finds the tasks in the default schema, and the statements in its warning move them', async () => {
      const {database, id, url} = await withTaskInDefaultSchema()
      const upgraded = open(url)
      await upgraded.migrate()
      expect(await upgraded.getTask(id)).toMatchObject({key: 'charge'})
      const [{level, message, remedy}] = await urlFindings(upgraded)
      expect(level).toBe('warning')
      expect(upgraded.warnings).toEqual([`${message} ${remedy}`])
      await upgraded.stop()

      const connection = await database.connect()
      for (const statement of remedy.split('run: ')[1].split('; ')) await connection.query(statement)

      expect(await database.query("select relname from pg_class where relnamespace = 'public'::regnamespace")).toEqual(
        [],
      )
      const moved = open(url, {tasks: [{key: 'charge', handler() {}}]})
      expect(await moved.migrationSql()).toEqual([])
      await moved.start()
      const next = await moved.run('charge')
      await until(async () => (await moved.countTasks({status: 'succeeded'})) === 2)
      expect(Number(next)).toBeGreaterThan(Number(id))
      expect(moved.warnings).toEqual([])
    })

    it('can start a separate queue, and doctor then names the tasks that are left behind', async () => {
      const {url} = await withTaskInDefaultSchema()
      await open(url, {table: 'My App.tasks'}).migrate()
      const separate = open(url)
      expect(await separate.countTasks()).toBe(0)
      expect(await urlFindings(separate)).toMatchObject([
        {level: 'ok'},
        {level: 'warning', remedy: expect.stringContaining('--table public.tasks')},
      ])
    })

    it("does not take the application's own table of the same name for the queue", async () => {
      const {database, url} = await withTaskInDefaultSchema()
      await database.query('create schema "My App"')
      await database.query('create table "My App".tasks (title text)')
      const manager = open(url)
      expect(await manager.countTasks()).toBe(1)
      expect(manager.warnings).toEqual([expect.stringMatching(/cannot move.*public\.tasks/)])
    })
  },
  {only: ['postgres']},
)
