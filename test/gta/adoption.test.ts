import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, gate, until} from '../support/index.js'
import {goService} from './go-service.js'
import {idsOf, range, recordLogs} from './support.js'

const HOUR = 3_600_000

function unmigrated({url}, options = {}) {
  const manager = new TaskManager({database: url, ...options})
  onTestFinished(() => manager.stop())
  return manager
}

const describeMysql = (title, body) => describeEachDatabase(title, body, {only: ['mysql']})
const definitionOf = async (database) => (await database.query('show create table tasks'))[0]['Create Table']

describeMysql("adopting GTA's table", () => {
  test('only adds to it, while GTA goes on writing', async () => {
    const gta = await goService()
    const statuses = ['initialized', 'running', 'succeeded', 'failed']
    for (const status of statuses) await gta.add('old', {status, argument: '"é😀"', context: 'uid=1', ago: HOUR})
    const [rows, definition] = [await gta.rows(), await definitionOf(gta.database)]
    const manager = unmigrated(gta.database)
    await expect(manager.start()).rejects.toThrow("is GTA's and has not been adopted")
    let report: unknown
    let finished = 0
    const working = async () => {
      for (; !report; finished++) {
        await gta.add('live')
        expect(await gta.move((await gta.claim('live')).id, 'running', 'succeeded')).toBe(true)
      }
    }
    const migrating = async () => {
      report = await manager.migrate()
    }
    await Promise.all([working(), migrating()])
    expect(report).toEqual({from: 0, to: 1, adopted: true})
    expect(await gta.rows("task_key <> 'live'")).toEqual(rows)
    expect(await manager.countTasks({key: 'live', status: 'succeeded'})).toBe(finished)
    const members = (text) => text.split(/,?\n/).slice(1, -1)
    expect(members(await definitionOf(gta.database))).toEqual(expect.arrayContaining(members(definition)))
  })

  test('does not hold GTA up while it waits for a long transaction', async () => {
    const gta = await goService()
    const long = await gta.database.connect()
    await long.query('begin')
    await long.query('select count(*) from tasks')
    const migrating = unmigrated(gta.database).migrate()
    const waiting = "select 1 from information_schema.processlist where db = database() and state like '%metadata lock'"
    await until(async () => (await gta.database.query(waiting)).length > 0)
    await gta.add('live')
    await long.query('commit')
    expect((await migrating).adopted).toBe(true)
  })

  test('is resumed after any of its statements', async () => {
    const gta = await goService()
    const manager = unmigrated(gta.database)
    let left = await manager.migrationSql()
    expect(left.length).toBeGreaterThan(10)
    while (left.length > 0) {
      await gta.database.query(left[0])
      await gta.add('live')
      expect(await manager.migrationSql()).toEqual(left.slice(1))
      left = left.slice(1)
    }
    expect((await manager.checkSchema()).state).toBe('current')
  })

  test.each(['add owner text', 'drop extra', 'modify updated_at timestamp null', 'engine MyISAM'])(
    'refuses a table of another shape: %s',
    async (change) => {
      const {database} = await goService()
      await database.query("update tasks set updated_at = '2020-01-01'")
      await database.query(`alter table tasks ${change}`)
      const definition = await definitionOf(database)
      await expect(unmigrated(database).migrate()).rejects.toMatchObject({code: 'INCOMPATIBLE_SCHEMA'})
      expect(await definitionOf(database)).toBe(definition)
      expect(await database.query('show tables')).toHaveLength(1)
    },
  )
})

describeMysql('beside GTA', () => {
  test('each task is taken once, by GTA or by one of our workers', async () => {
    const gta = await goService()
    const [ours, theirs, errors] = [[], [], []]
    const bothTook = gate()
    const note = (list, n) => {
      list.push(n)
      if (ours.length > 0 && theirs.length > 0) bothTook.open()
      return bothTook
    }
    const tasks = [{key: 'shared', handler: (n) => note(ours, n)}]
    const workers = await Promise.all(range(2).map(() => createManager(gta.database, {tasks, poolSize: 1})))
    for (const n of range(50)) await gta.add('shared', {argument: String(n)})
    await workers[0].runMany('shared', range(100).slice(50))
    const scan = async () => {
      while (new Set([...ours, ...theirs]).size < 100) {
        const row = await gta.claim('shared')
        if (!row) continue
        expect(JSON.parse(row.extra)).toEqual({})
        await note(theirs, JSON.parse(row.argument))
        expect(await gta.move(row.id, 'running', 'succeeded')).toBe(true)
      }
    }
    for (const worker of workers) worker.on('error', (event) => errors.push(event))
    await Promise.all([...workers.map((worker) => worker.start()), scan(), scan()])
    for (const worker of workers) await worker.idle()
    expect([...ours, ...theirs].sort((a, b) => a - b)).toEqual(range(100))
    expect([await workers[0].countTasks({status: 'succeeded'}), errors]).toEqual([100, []])
  })

  test("a handler gets GTA's 64-bit integers, missing arguments and free-form contexts", async () => {
    const gta = await goService()
    const seen = []
    const tasks = [{key: 'look', handler: (argument, {context}) => void seen.push([argument, context])}]
    await gta.add('look', {argument: '{"ID":9007199254740993}', context: 'uid=7'})
    await gta.add('look')
    const manager = await createManager(gta.database, {tasks})
    await manager.start()
    await manager.idle()
    expect(seen).toEqual([
      [{ID: 9007199254740993n}, 'uid=7'],
      [undefined, undefined],
    ])
  })

  test("GTA's running task is reported when it overruns, and never rescued; built-in rows are left alone", async () => {
    const gta = await goService()
    const overrunning = await gta.add('shared', {status: 'running', ago: HOUR})
    await gta.add('shared', {status: 'running'})
    const rows = await gta.rows()
    const {sent, loggerFactory} = recordLogs()
    const reports = []
    const checkCallback = (tasks) => reports.push(tasks)
    const options = {tasks: [{key: 'shared', handler() {}}], leaseTimeout: 500, checkCallback, loggerFactory}
    const manager = await createManager(gta.database, options)
    await manager.start()
    // Two checks take longer than the lease, after which the worker would rescue.
    await until(() => reports.length >= 2 && sent(/or not exists \(select 1 from \S+`tasks_workers`/).length >= 5)
    await manager.stop()
    expect(reports.at(-1)).toMatchObject([{id: overrunning, abnormal: 'overrunning'}])
    expect(await gta.rows()).toEqual(rows)
  })

  test.each(['Asia/Shanghai', 'America/New_York'])('times are read and written in %s', async (timeZone) => {
    const gta = await goService({timeZone})
    const [fresh, stale] = [await gta.add('code'), await gta.add('code', {ago: HOUR})]
    await gta.add('done', {status: 'succeeded', ago: 3 * HOUR})
    const recent = await gta.add('done', {status: 'succeeded', ago: HOUR})
    await unmigrated(gta.database).migrate({timeZone})
    const manager = await createManager(gta.database, {
      tasks: [{key: 'code', initTimeoutSensitive: true, handler() {}}],
    })
    expect((await manager.checkSchema()).timeZone).toBe(timeZone)
    expect(Math.abs((await manager.getTask(fresh)).createdAt - Date.now())).toBeLessThan(HOUR / 6)
    expect(idsOf((await manager.listTasks({abnormal: true})).tasks)).toEqual([stale])
    expect((await manager.purge({}, {olderThan: '2h'})).purged).toBe(1)
    expect(idsOf((await manager.listTasks({key: 'done', since: new Date(Date.now() - 2 * HOUR)})).tasks)).toEqual([
      recent,
    ])

    await manager.start()
    const ours = await manager.run('code', null, {delay: 1})
    await Promise.all([manager.waitFor(ours), manager.waitFor(fresh)])
    const near = `updated_at between '${gta.stamp(HOUR / 6)}' and '${gta.stamp(-HOUR / 6)}'`
    expect((await gta.rows(near)).map(({id}) => String(id))).toEqual([fresh, ours])
    expect((await manager.getTask(stale)).status).toBe('initialized')
  })

  test('only an adopted table takes a time zone, and only a real one', async () => {
    const own = await createManager(await createDatabase('mysql'))
    await expect(own.migrate({timeZone: 'Asia/Shanghai'})).rejects.toThrow('Only a table adopted from GTA')
    await expect(own.migrate({timeZone: 'Local'})).rejects.toThrow('not a time zone')
  })
})
