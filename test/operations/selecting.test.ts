import {expect, test} from 'vitest'
import {applicationKysely} from '../enqueue/shop.js'
import {createDatabase, createManager, describeEachDatabase, runCli, until} from '../support/index.js'
import {aborted, createQueue} from '../support/queue.js'
import {insertRows} from './rows.js'

const ERRORS = [
  'Échec du paiement',
  'Ошибка оплаты',
  'ΟΔΟΣ άγνωστη',
  'İşlem sırası',
  'Straße fehlt',
  'ᲨᲔᲪᲓᲝᲛᲐ 𐐀𐐁',
  'Timeout [a-z]* 100%_? ^\\d',
  'Echec',
  'D\u0019',
]
const SEARCHES: Array<[text: string, ids: string[]]> = [
  ['échec', ['1']],
  ['ECHEC', ['8']],
  ['оШИБКА ОПЛАТЫ', ['2']],
  ['οδος ΆΓΝΩΣΤΗ', ['3']],
  ['οδοσ', ['3']],
  ['işlem SIRASI', ['4']],
  ['İşlem'.toLowerCase(), ['4']],
  ['STRASSE', ['5']],
  ['STRAẞE', ['5']],
  ['შეცდომა 𐐨𐐩', ['6']],
  ['TIMEOUT [A-Z]* 100%_? ^\\D', ['7']],
  ...['*', '?', '[', ']', '^', '%', '_'].map((sign): [string, string[]] => [sign, ['7']]),
  ['.', []],
  ['A', ['1', '4', '5', '7']],
  ['Ошибка is missing '.repeat(111), []],
]

async function expectSearches(database, manager) {
  await insertRows(
    {database},
    ERRORS.map((error) => ({task_status: 'failed', last_error: error})),
  )
  for (const [error, ids] of SEARCHES) {
    const {tasks} = await manager.listTasks({error})
    expect([error, tasks.map(({id}) => id).sort()]).toEqual([error, ids])
  }
}

describeEachDatabase('the error filter', (kind) => {
  test("ignores letter case in every script, on an application's connection too", async () => {
    const database = await createDatabase(kind)
    await expectSearches(database, await createManager(database, {database: applicationKysely(database)}))
  })

  if (kind === 'postgres')
    test.each(['UTF8', 'SQL_ASCII', 'LATIN1'])('does so in the C locale with the encoding %s', async (encoding) => {
      const [admin, database] = [await createDatabase(kind), await createDatabase(kind)]
      await admin.query(`drop database ${database.name}`)
      await admin.query(`create database ${database.name} template template0 encoding '${encoding}' locale 'C'`)
      const manager = await createManager(database)
      if (encoding !== 'LATIN1') return expectSearches(database, manager)
      await insertRows({database}, [{task_status: 'failed', last_error: ERRORS[0]}])
      expect(await manager.countTasks({error: 'échec du PAIEMENT'})).toBe(1)
      expect(await manager.countTasks({error: 'ошибка'})).toBe(0)
    })
})

describeEachDatabase('what is abnormal', (kind) => {
  const holding = (key) => [{key, handler: (_, {signal}) => aborted(signal)}]
  const abnormalIds = async (manager, more = {}) =>
    (await manager.listTasks({abnormal: true, ...more})).tasks.map(({id}) => id).sort()
  const hourAgo = () =>
    new Date(Date.now() - 3_600_000)
      .toISOString()
      .replace('T', ' ')
      .replace('Z', kind === 'postgres' ? '+00' : '')

  test("goes by the timeouts of the task's workers, not the operator's, unless the filter has others", async () => {
    const queue = await createQueue(kind, {runningTimeout: '20m', initializedTimeout: '20m'})
    const {operator, database} = queue
    await queue.startWorker(holding('slow'), {poolSize: 1, runningTimeout: '2h', initializedTimeout: '2h'})
    await queue.startWorker(holding('quick'), {poolSize: 1, runningTimeout: '1m', initializedTimeout: '1m'})
    await queue.reaches(await operator.run('slow'), 'running')
    await queue.reaches(await operator.run('quick'), 'running')
    await queue.backdate(['1', '2'], hourAgo())
    await insertRows(queue, [
      {task_key: 'slow', ago: 60},
      {task_key: 'quick', ago: 2},
      {task_key: 'unserved', ago: 2},
      {task_key: 'unserved', ago: 60},
    ])
    expect(await abnormalIds(operator)).toEqual(['2', '4', '6'])
    expect((await operator.rerun({ids: [1, 2, 3]}, {dryRun: true})).refused.map(({id}) => id)).toEqual(['1', '3'])
    expect(await abnormalIds(operator, {runningTimeout: '30m', initializedTimeout: '3h'})).toEqual(['1', '2'])
    const flags = ['--running-timeout', '3h', '--initialized-timeout', '30m', '--format', 'ids']
    expect((await runCli(['inspect', 'abnormal', ...flags], {database})).stdout).toBe('6\n3\n')
    expect(await operator.rerun({ids: [1], runningTimeout: '30m'}, {dryRun: true})).toMatchObject({changed: 1})

    // A worker of 0.1.0 stores nothing.
    await database.query("delete from tasks_settings where name like 'worker:%'")
    expect(await abnormalIds(operator)).toEqual(['1', '2', '3', '6'])
  })

  test('a timeout alone selects nothing to change', async () => {
    const {operator} = await createQueue(kind)
    const runningTimeout = '1m'
    await expect(operator.rerun({runningTimeout})).rejects.toThrow(/add abnormal/)
    await expect(operator.rerun({ids: undefined, runningTimeout})).rejects.toThrow(/only undefined/)
    await expect(operator.rerun({key: 'a', runningTimeout}, {force: true})).rejects.toThrow(/add abnormal/)
    await expect(operator.cancel({key: 'a', runningTimeout})).rejects.toThrow(/add abnormal/)
  })

  test("a worker's timeouts come back if they are lost, and go with the worker", async () => {
    const {database, startWorker} = await createQueue(kind, {leaseTimeout: 1000})
    const stored = async () =>
      (await database.query("select name from tasks_settings where name like 'worker:%'")).map(({name}) => String(name))
    await database.query("insert into tasks_settings values ('worker:crashed', '{}')")
    const worker = await startWorker([])
    expect(await stored()).toEqual([`worker:${worker.workerId}`])
    await database.query('delete from tasks_settings')
    await until(async () => (await stored()).length === 1)
    await worker.stop()
    expect(await stored()).toEqual([])
  })
})
