import {spawnSync} from 'node:child_process'
import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {describeEachDatabase, needProgram, packageRoot, startCli, startProxy, until} from '../../support/index.js'
import {workerProject} from './support.js'

const files = {'tasks/job.js': `export default (fail) => { if (fail) throw new Error('no') }`}
const alerts = join(packageRoot, 'examples/deploy/alerts.yml')
const promtool = (args, input) => spawnSync('promtool', args, {input, encoding: 'utf8'})

async function endpoints(worker) {
  const [, origin] = await worker.waitForOutput(/"metrics":"(http:\/\/127\.0\.0\.1:\d+)\/metrics"/)
  const get = (path, options) => fetch(`${origin}${path}`, options)
  return {get, port: new URL(origin).port, scrape: async () => (await get('/metrics')).text()}
}

const valueIn = (text, series) =>
  Number(
    text
      .split('\n')
      .find((line) => line.startsWith(`${series} `))
      ?.split(' ')
      .at(-1),
  )

async function busyWorker(kind, ...flags) {
  const project = await workerProject(kind, files)
  await project.manager.runMany('job', [false, false, true])
  await project.manager.run('job', false, {delay: '1h'})
  await project.manager.run('odd "key"\\\n}')
  const worker = project.start('--metrics-port', '0', ...flags)
  await until(() => worker.stderr.match(/"duration".*"key":"job"|"key":"job".*"duration"/g)?.length >= 3)
  return {...project, worker, ...(await endpoints(worker))}
}

describeEachDatabase('metrics', (kind) => {
  test('report the backlog and the outcomes', async () => {
    const {scrape, get} = await busyWorker(kind)
    const text = await scrape()
    const expected = {
      task_cli_healthy: 1,
      task_cli_backlog_up: 1,
      'task_cli_tasks{key="job",status="failed"}': 1,
      'task_cli_tasks{key="job",status="scheduled"}': 1,
      'task_cli_tasks{key="job",status="initialized"}': 0,
      'task_cli_tasks{key="odd \\"key\\"\\\\\\n}",status="initialized"}': 1,
      'task_cli_oldest_wait_seconds{key="job"}': 0,
      'task_cli_attempts_total{key="job",outcome="succeeded"}': 2,
      'task_cli_attempts_total{key="job",outcome="failed"}': 1,
      'task_cli_attempts_total{key="job",outcome="retrying"}': 0,
      'task_cli_attempt_duration_seconds_count{key="job"}': 3,
      'task_cli_rescues_total{key="job"}': 0,
    }
    expect(Object.fromEntries(Object.keys(expected).map((name) => [name, valueIn(text, name)]))).toEqual(expected)
    const wait = valueIn(text, 'task_cli_oldest_wait_seconds{key="odd \\"key\\"\\\\\\n}"}')
    expect(wait).toBeGreaterThan(0)
    expect(wait).toBeLessThan(60)
    expect(await (await get('/health')).json()).toEqual({healthy: true})
  })
})

describeEachDatabase(
  'health',
  (kind) => {
    test('fails while the database is out of reach, when scrapes still answer, and then recovers', async () => {
      const {cwd, database} = await workerProject(kind, files)
      const proxy = await startProxy(database.url)
      const flags = ['--metrics-port', '0', '--lease-timeout', '2s']
      const {get, scrape} = await endpoints(startCli(['worker', 'start', ...flags], {cwd, database: proxy}))
      proxy.refuse()
      proxy.cut()
      await until(async () => (await get('/health')).status === 503)
      const text = await scrape()
      expect([valueIn(text, 'task_cli_healthy'), valueIn(text, 'task_cli_backlog_up')]).toEqual([0, 0])
      expect(text).not.toContain('task_cli_tasks{')
      proxy.resume()
      await until(async () => (await get('/health')).status === 200)
    })
  },
  {only: ['postgres', 'mysql']},
)

test('scrapes share one count of the table', async () => {
  const {scrape, manager} = await busyWorker('sqlite')
  const series = 'task_cli_tasks{key="later",status="initialized"}'
  await scrape()
  await manager.run('later')
  expect((await Promise.all([scrape(), scrape()])).join()).not.toContain(series)
  await until(async () => valueIn(await scrape(), series) === 1, 'a new count', {interval: 250})
})

test('other requests are refused, and a port in use is an error', async () => {
  const {get, port, drain} = await busyWorker('sqlite')
  expect([(await get('/')).status, (await get('/metrics', {method: 'POST'})).status]).toEqual([404, 405])
  expect(await drain('--metrics-port', port)).toMatchObject({code: 1, stderr: expect.stringContaining('it is in use')})
})

test('the alert rules name only metrics that exist', async () => {
  const text = await (await busyWorker('sqlite')).scrape()
  const names = readFileSync(alerts, 'utf8').match(/task_cli_\w+/g)
  expect(names.filter((name) => !text.includes(`# TYPE ${name} `))).toEqual([])
})

test('promtool accepts the metrics and the alert rules', async ({skip}) => {
  needProgram('promtool', skip)
  const text = await (await busyWorker('sqlite')).scrape()
  expect(promtool(['check', 'metrics'], text)).toMatchObject({status: 0, stderr: ''})
  expect(promtool(['check', 'rules', '--lint-fatal', alerts])).toMatchObject({status: 0, stderr: ''})
})
