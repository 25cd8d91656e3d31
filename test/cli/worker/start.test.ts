import {expect, test} from 'vitest'
import {createDatabase, describeEachDatabase, projectFolder, runCli} from '../../support/index.js'
import {logLines, workerProject} from './support.js'

const ok = 'export default () => {}'

describeEachDatabase('worker start', (kind) => {
  test('--until-empty runs every kind of handler, waits for retries, and exits 0 with the counts', async () => {
    const {manager, drain} = await workerProject(kind, {
      'task-cli.config.js': `export default {tasks: [{key: 'mail/send', handler: () => 'config'}]}`,
      'tasks/double.ts': `import {defineTask} from 'task-cli'
        import {z} from 'zod'
        export default defineTask({argument: z.number(), handler: (n: number): number => n * 2})`,
      'tasks/flaky.js': `export default {retryTimes: 1, retryInterval: 200, handler(_, task) {
        console.log('chatter')
        if (task.attempt === 1) throw new Error('not yet')
        return 'at last'
      }}`,
      'tasks/echo.sh': '#!/bin/sh\nprintf \'{"got":%s,"context":%s}\' "$(cat)" "$TASK_CONTEXT"',
      'tasks/broken': '#!/bin/sh\necho "no luck" >&2; exit 4',
    })
    const ids = [
      await manager.run('mail/send'),
      await manager.run('double', 21),
      await manager.run('flaky'),
      await manager.run('echo', {a: 1}, {context: 'ann'}),
      await manager.run('broken'),
      await manager.run('double', 1, {delay: '1h'}),
      await manager.run('unknown'),
    ]
    const run = await drain('--json')
    expect(run.code).toBe(0)
    expect(run.json()).toEqual({
      succeeded: 4,
      failed: 1,
      retrying: 1,
      snoozed: 0,
      cancelled: 0,
      released: 0,
      stale: 0,
      rescued: 0,
    })
    expect(run.stderr).toContain('chatter')
    expect(await Promise.all(ids.map((id) => manager.getTask(id)))).toMatchObject([
      {status: 'succeeded', result: 'config'},
      {status: 'succeeded', result: 42},
      {status: 'succeeded', result: 'at last'},
      {status: 'succeeded', result: {got: {a: 1}, context: 'ann'}},
      {status: 'failed', lastError: 'Exit code 4: no luck'},
      {status: 'scheduled'},
      {status: 'initialized'},
    ])
  })

  test('a database that is not migrated is named, though a task file keeps a timer going', async () => {
    const cwd = projectFolder({'tasks/a.js': `setInterval(() => {}, 1000); ${ok}`})
    const run = await runCli(['worker', 'start', '--metrics-port', '0'], {cwd, database: await createDatabase(kind)})
    expect(run).toMatchObject({code: 1, stdout: '', stderr: expect.stringContaining('task-cli migrate')})
  })
})

test('--tasks and --keys choose what runs, and other files are not even loaded', async () => {
  const files = {'jobs/a.js': ok, 'jobs/b.js': ok, 'jobs/c.js': 'not JavaScript', 'tasks/d.js': ok}
  const {manager, drain} = await workerProject('sqlite', files)
  for (const key of 'abcd') await manager.run(key)
  expect(await drain('--tasks', 'jobs', '--keys', 'a,b')).toMatchObject({code: 0, stdout: '2 succeeded, 0 failed\n'})
})

test('a flag wins over the config, which wins over the default', async () => {
  const {manager, drain} = await workerProject('sqlite', {
    'task-cli.config.js': 'export default {poolSize: 2}',
    'tasks/crowd.js': `let running = 0
      export default async () => {
        const seen = ++running
        await new Promise((resolve) => setTimeout(resolve, 50))
        running--
        return seen
      }`,
  })
  async function largestCrowd(...flags) {
    const ids = await manager.runMany('crowd', [1, 2, 3, 4, 5, 6])
    await drain(...flags)
    return Math.max(...(await Promise.all(ids.map(async (id) => (await manager.getTask(id)).result))))
  }
  expect([await largestCrowd(), await largestCrowd('--pool-size', '3')]).toEqual([2, 3])
})

test.each([
  [['--pool-size', '0'], '--pool-size must be a whole number'],
  [['--wait-timeout', '30'], '--wait-timeout: "30" has no unit'],
  [['--scan-interval', '1h'], 'must not be longer than'],
  [['--log-level', 'loud'], 'debug, info'],
  [['--keys', 'sendmail'], 'Did you mean "send-mail"?'],
  [['--tasks', 'nowhere'], 'nowhere does not exist'],
  [['--metrics-port', '70000'], '65535'],
  [['--metrics-host', '127.0.0.1'], '--metrics-port'],
  [['--metrics-port', '0', '--metrics-host', ''], '--metrics-host'],
])('%j is wrong usage', async (flags, message) => {
  const run = await runCli(['worker', 'start', ...flags], {cwd: projectFolder({'tasks/send-mail.js': ok})})
  expect(run).toMatchObject({code: 2, stdout: '', stderr: expect.stringContaining(message)})
})

test('an unhandled rejection is logged, and the work goes on', async () => {
  const {manager, drain} = await workerProject('sqlite', {
    'tasks/careless.js': `export default async () => {
      Promise.reject(new Error('forgotten'))
      await new Promise(setImmediate)
    }`,
  })
  await manager.runMany('careless', [1, 2])
  const run = await drain()
  expect(run).toMatchObject({code: 0, stdout: '2 succeeded, 0 failed\n'})
  expect(logLines(run.stderr).filter(({error}) => error === 'forgotten')).toHaveLength(2)
})

test('an uncaught exception is a crash, so crashLimit ends the task that causes it', async () => {
  const {manager, drain} = await workerProject('sqlite', {
    'tasks/bomb.js': `export default () => new Promise(() => setImmediate(() => { throw new Error('boom') }))`,
  })
  const id = await manager.run('bomb')
  const flags = ['--lease-timeout', '1s', '--crash-limit', '1']
  const crash = await drain(...flags)
  expect(crash.code).toBe(1)
  expect(logLines(crash.stderr).at(-1)).toMatchObject({error: 'boom', stack: expect.stringContaining('bomb.js')})
  expect((await drain(...flags)).code).toBe(0)
  expect(await manager.getTask(id)).toMatchObject({status: 'failed', attempts: 1})
})
