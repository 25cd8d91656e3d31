import {expect, it} from 'vitest'
import {applicationKysely} from '../enqueue/shop.js'
import {
  createDatabase,
  createManager,
  createServer,
  describeEachDatabase,
  describeEachServer,
  gate,
  until,
} from '../support/index.js'
import {identifyServer} from '../support/servers.js'
import {allSucceed, nulls} from './support.js'

const MIB = 1024 * 1024

/** Goes through a worker's statements, an operator's, and ours within a caller's transaction. */
async function expectAllToWork(database) {
  const tasks = [
    {key: 'echo', handler: (text) => text},
    {
      key: 'book',
      retryTimes: 1,
      retryInterval: 1,
      handler: (text, task) => task.transaction(() => (task.attempt > 1 ? text : JSON.parse(''))),
    },
    {key: 'tidy', cleanSucceeded: true, handler: (_, task) => task.transaction(() => {})},
  ]
  const manager = await createManager(database, {tasks})
  await manager.start()
  const texts = ['', "it's \\ é 😀", 'plain']
  const ids = await manager.transaction(async () => [
    ...(await manager.runMany('echo', texts)),
    ...(await manager.runMany('book', texts, {orderKey: 'one'})),
    await manager.run('echo', 'plain', {uniqueKey: 'one', delay: 1}),
  ])
  await manager.runMany('tidy', nulls(3))
  await manager.idle()

  const stored = await Promise.all(ids.map((id) => manager.getTask(id)))
  expect(stored.map(({result}) => result)).toEqual([...texts, ...texts, 'plain'])
  for (const {createdAt} of stored) expect(Math.abs(Date.now() - createdAt.getTime())).toBeLessThan(600_000)
  expect((await manager.listTasks({})).tasks).toHaveLength(7)
  expect((await manager.status()).keys).toHaveLength(3)
  await manager.purge({status: 'succeeded'}, {olderThan: 0})
  expect(await manager.countTasks()).toBe(0)
  return manager
}

describeEachDatabase(
  "a host's settings",
  (kind) => {
    it('break nothing, and end none of our statements unless the URL asks for that', async () => {
      const database = await createDatabase(kind)
      const lock = await database.connect()
      await lock.query('select 1')
      const settings = [
        "datestyle = 'SQL, DMY'",
        "intervalstyle = 'iso_8601'",
        "timezone = 'Asia/Kathmandu'",
        'array_nulls = off',
        'standard_conforming_strings = off',
        'extra_float_digits = -15',
        "client_encoding = 'LATIN1'",
        "default_transaction_isolation = 'repeatable read'",
      ]
      for (const setting of settings) await lock.query(`alter database ${database.name} set ${setting}`)
      await (await expectAllToWork(database)).stop()

      for (const name of ['statement_timeout', 'lock_timeout'])
        await lock.query(`alter database ${database.name} set ${name} = 300`)
      const patient = await createManager(database)
      const hasty = await createManager({url: `${database.url}?options=-c%20statement_timeout%3D1500`})
      await lock.query('begin')
      await lock.query('lock table tasks')
      const counted = patient.countTasks()
      await expect(hasty.countTasks()).rejects.toThrow(/statement timeout/)
      await lock.query('commit')
      expect(await counted).toBe(0)
    })

    it("a column's type may change under a running worker", async () => {
      const database = await createDatabase(kind)
      const worker = await createManager(database, {tasks: [{key: 'echo', handler: (value) => value}]})
      const errors = []
      worker.on('error', ({error}) => errors.push(error))
      await worker.start()
      const producer = await createManager(database)
      await producer.waitFor(await producer.run('echo', 1))

      await database.query('alter table tasks alter task_key type text collate "C"')

      expect(await producer.waitFor(await producer.run('echo', 2))).toBe(2)
      expect(errors).toEqual([])
    })
  },
  {only: ['postgres']},
)

describeEachServer(
  "a host's settings",
  (kind) => {
    it('break nothing, and what is too large for its packet is refused for its size', {timeout: 180_000}, async () => {
      const server = await createServer(kind, {settings: {max_allowed_packet: '1M'}})
      const database = await createDatabase(kind, {server})
      const isMariaDb = (await identifyServer(kind, server.url)).product === 'MariaDB'
      const mode = `ANSI,NO_BACKSLASH_ESCAPES,HIGH_NOT_PRECEDENCE,NO_AUTO_VALUE_ON_ZERO,TRADITIONAL${isMariaDb ? ',ORACLE,EMPTY_STRING_IS_NULL' : ''}`
      const settings = [
        `sql_mode = '${mode}'`,
        'sql_safe_updates = 1',
        'sql_select_limit = 1',
        'sql_auto_is_null = 1',
        'autocommit = 0',
        "completion_type = 'RELEASE'",
        "time_zone = '+05:45'",
        'auto_increment_increment = 7',
      ]
      await database.query(`set global ${settings.join(', global ')}`)
      await (await expectAllToWork(database)).stop()
      await database.query(
        'set global sql_safe_updates = 0, global sql_select_limit = default, global autocommit = 1, global completion_type = 0',
      )

      const large = 'a line of text\n'.repeat(MIB / 10)
      const worker = await createManager(database, {tasks: [{key: 'report', handler: () => large}]})
      const lent = await createManager(database, {database: applicationKysely(database)})
      const tooLarge = {code: 'DATABASE_ERROR', message: expect.stringMatching(/max_allowed_packet is 1048576/)}
      for (const manager of [worker, lent]) await expect(manager.run('report', large)).rejects.toMatchObject(tooLarge)
      await worker.start()
      // These fit one by one, and not all together.
      await worker.runMany('report', new Array(4).fill('é'.repeat(200_000)))
      await allSucceed(database, 4)
    })
  },
  {only: ['mysql']},
)

describeEachDatabase('on a default server', (kind) => {
  it('the largest argument with the largest context is stored and run, and gives the largest result', async () => {
    const largest = `é${'x'.repeat(4 * MIB - 4)}`
    const handler = (argument, task) => (argument === largest && task.context === largest ? largest : 'garbled')
    const database = await createDatabase(kind)
    const id = await (await createManager(database)).run('copy', largest, {context: largest})

    const worker = await createManager(database, {tasks: [{key: 'copy', handler}]})
    await worker.start()

    expect((await worker.waitFor(id)) === largest).toBe(true)
  })
})

describeEachDatabase(
  'on a default server',
  (kind) => {
    it("a full batch of deletes does not wait for someone's open enqueue", async () => {
      const database = await createDatabase(kind)
      const [finish, commit, inserted] = [gate(), gate(), gate()]
      const producer = await createManager(database)
      const open = producer.transaction(() =>
        producer
          .run('other')
          .then(inserted.open)
          .then(() => commit),
      )
      await inserted
      await producer.runMany('ping', nulls(1000))
      const tasks = [{key: 'ping', cleanSucceeded: true, handler: () => finish}]
      const worker = await createManager(database, {database: applicationKysely(database), poolSize: 1000, tasks})
      const counts = {started: 0, succeeded: 0}
      for (const event of Object.keys(counts)) worker.on(event, () => counts[event]++)
      await worker.start()
      await until(() => counts.started === 1000)

      finish.open()

      await until(() => counts.succeeded === 1000)
      commit.open()
      await open
      expect(await producer.countTasks()).toBe(1)
    })
  },
  {only: ['mysql']},
)
