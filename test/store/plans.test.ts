// On a large table, claims, lists and the purge must read through their indexes, whatever the statistics say.
import {expect, test} from 'vitest'
import {badNight, fillStatement} from '../support/fill.js'
import {createDatabase, createManager, describeEachDatabase, gate, quietLogger, until} from '../support/index.js'
import {identifyServer} from '../support/servers.js'

const ROWS = 40_000
const BACKLOG = 20_000

const WORK = {
  claim: {
    index: 'tasks_ready_idx',
    async run(manager) {
      const enough = gate()
      let started = 0
      manager.register({key: 'job', handler: () => void (++started === 50 && enough.open())})
      await manager.start()
      await enough
    },
  },
  lists: {
    index: 'tasks_status_idx',
    async run(manager) {
      for (const filter of [{}, {status: 'failed'}, {abnormal: true}, {status: 'succeeded', key: 'job'}]) {
        const {next} = await manager.listTasks(filter)
        expect((await manager.listTasks(filter, {before: next})).tasks).toHaveLength(50)
      }
      expect(await manager.queryUnsuccessfulTasks()).toHaveLength(50)
    },
  },
  purge: {
    index: 'tasks_status_idx',
    run: async (manager) => expect((await manager.purge({}, {olderThan: '11h'})).purged).toBeGreaterThan(100),
  },
}

const isMariaDb = async ({kind, url}) => (await identifyServer(kind, url)).product === 'MariaDB'

/** The server's own counts of the rows that it has read from the task table: in all, and through each index. */
const READS = {
  async postgres(database) {
    // A backend reports its counts as it ends.
    const others = `select 1 from pg_stat_activity where datname = current_database() and application_name = 'task-cli'`
    await until(async () => (await database.query(others)).length === 0, "the manager's connections to close")
    return database.query(`
      select 'table' as name, seq_tup_read as total from pg_stat_user_tables where relname = 'tasks'
      union all select indexrelname, idx_tup_read from pg_stat_user_indexes where relname = 'tasks'`)
  },
  async mysql(database) {
    if (!(await isMariaDb(database))) {
      // A scan of the table is counted under an index without a name.
      const usage = `performance_schema.table_io_waits_summary_by_index_usage
        where object_schema = database() and object_name = 'tasks'`
      return database.query(`
        select 'table' as name, sum(count_fetch) as total from ${usage}
        union all select index_name, count_fetch from ${usage} and index_name is not null`)
    }
    // MariaDB's performance schema is off by default, and cannot be turned on while the server runs.
    await database.query('set global userstat = 1')
    const ours = "where table_schema = database() and table_name = 'tasks'"
    return database.query(`
      select 'table' as name, rows_read as total from information_schema.table_statistics ${ours}
      union all select index_name, rows_read from information_schema.index_statistics ${ours}`)
  },
}

const FREEZE_STATISTICS = {
  postgres: ['alter table tasks set (autovacuum_enabled = false)'],
  mysql: ['alter table tasks stats_auto_recalc = 0'],
  sqlite: [],
}

async function largeTable(kind, statistics) {
  const database = await createDatabase(kind)
  const migrator = await createManager(database)
  await migrator.stop()
  const analyze = kind === 'mysql' ? 'analyze table tasks' : 'analyze'
  const fill = [badNight(kind, ROWS), fillStatement(BACKLOG, {task_status: "'initialized'"})]
  const tiny = fillStatement(3, {task_status: "'cancelled'"})
  const steps = {fresh: [...fill, analyze], stale: [tiny, analyze, ...fill], no: fill}[statistics]
  for (const statement of [...FREEZE_STATISTICS[kind], ...steps]) await database.query(statement)
  return database
}

async function expectFewReads(database, {index, run}) {
  const read = async () =>
    Object.fromEntries((await READS[database.kind](database)).map((row) => [row.name, row.total]))
  const before = await read()
  const manager = await createManager(database, {poolSize: 10})
  await run(manager)
  await manager.stop()
  const reads = await until(async () => {
    const since = Object.entries(await read()).map(([name, total]) => [name, total - (before[name] ?? 0)])
    return since.some(([name, total]) => name === index && total > 0) && since
  }, `reads through ${index}`)
  expect(reads.filter(([, total]) => total > BACKLOG / 4)).toEqual([])
}

/** SQLite keeps no such counts, so it is asked for the plan of each statement that was sent. */
async function expectIndexedPlans(database, {index, run}) {
  const sent = new Set()
  const logger = {...quietLogger, isLevelEnabled: () => true, debug: ({sql}) => sql && sent.add(sql)}
  const manager = await createManager(database, {poolSize: 10, loggerFactory: () => logger})
  await run(manager)
  await manager.stop()
  // A connection plans by the statistics that it has read.
  const planner = await database.connect()
  const steps = []
  for (const sql of [...sent].filter((text) => /^\s*(select|update|delete)\b.*"tasks"/s.test(text))) {
    const parameters = (sql.replace(/'[^']*'/g, '').match(/\?/g) ?? []).map(() => null)
    const plan = (await planner.query(`explain query plan ${sql}`, parameters)).map(({detail}) => detail)
    steps.push(...plan)
    // A scan of a partial index is a scan of its few rows.
    const slow = plan.filter((step) =>
      /^SCAN (main\.)?(tasks|own)\b(?! USING .*(due|unsettled|line)_idx)|TEMP B-TREE FOR .*ORDER BY/.test(step),
    )
    expect(slow, sql).toEqual([])
  }
  expect(steps.join('\n')).toMatch(new RegExp(`SEARCH (main.)?tasks USING (COVERING )?INDEX ${index}`))
}

/** SQLite has no hint for a lookup by id, so a worker removes such statistics, for connections that are open too. */
async function letWorkerMendStatistics(database) {
  const other = await database.connect()
  let asked = 0
  const scans = async () => {
    await other.query('select 1 from tasks limit 1')
    const lookup = `select argument, ${++asked} from tasks where id in (select value from json_each('[1]'))`
    return (await other.query(`explain query plan ${lookup}`)).some(({detail}) => detail === 'SCAN tasks')
  }
  expect(await scans()).toBe(true)
  const worker = await createManager(database)
  await worker.start()
  await until(async () => !(await scans()))
  await worker.stop()
}

describeEachDatabase('query plans', (kind) => {
  test.for(['fresh', 'stale', 'no'])(
    'claims, lists and the purge use their indexes on %s statistics',
    async (statistics) => {
      const database = await largeTable(kind, statistics)
      const check = kind === 'sqlite' ? expectIndexedPlans : expectFewReads
      if (kind === 'sqlite' && statistics === 'stale') await letWorkerMendStatistics(database)
      for (const name of ['lists', 'purge', 'claim']) await check(database, WORK[name])
    },
  )
})
