import {parse as parseCsv} from 'csv-parse/sync'
import {expect, test} from 'vitest'
import {describeEachDatabase, gate, projectFolder, until} from '../support/index.js'
import {commandIn, createQueue, lines} from './queue.js'

const idsOf = (result) => result.json().map(({id}) => id)

describeEachDatabase('inspect', (kind) => {
  test('each list holds its own tasks, the last changed first', async () => {
    const {manager, succeed, fail, cli} = await createQueue(kind)
    const [succeeded] = await succeed('mail')
    const [failed] = await fail('charge', ['Card declined'])
    const waiting = await manager.run('mail', {to: 'a@example.com'})

    const failures = await cli(['inspect', 'failed', '--json'])
    expect(failures).toMatchObject({code: 0, stderr: ''})
    expect(failures.json()).toMatchObject([
      {id: failed, key: 'charge', status: 'failed', argument: 'Card declined', attempts: 1, lastError: 'Card declined'},
    ])
    expect(failures.json()[0]).not.toHaveProperty('argumentText')
    expect(Math.abs(Date.parse(failures.json()[0].updatedAt) - Date.now())).toBeLessThan(120_000)
    expect(idsOf(await cli(['inspect', 'unsuccessful', '--json']))).toEqual([waiting, failed])
    expect(idsOf(await cli(['inspect', 'tasks', '--json']))).toEqual([waiting, failed, succeeded])
    expect(idsOf(await cli(['inspect', 'tasks', '--key', 'mail', '--status', 'Succeeded,FAILED', '--json']))).toEqual([
      succeeded,
    ])
    expect(idsOf(await cli(['inspect', 'tasks', '--error', 'card DECL', '--since', '1h', '--json']))).toEqual([failed])
  })

  test('the command for the next page goes on where the page ended, on the same table', async () => {
    const {database, manager, cli, shell} = await createQueue(kind, {table: 'jobs'})
    const key = "it's $HOME"
    const ids = await manager.runMany(key, [1, 2, 3])
    await manager.run('other', 4)
    const flags = ['--database', database.url, '--table', 'jobs', `--key=${key}`, '--limit', '2', '--format', 'ids']
    // No password is printed, so the command names the shell variable that holds the URL.
    const options = {database: undefined, env: {QUEUE: database.url}}
    const first = await cli(['inspect', 'tasks', ...flags], options)
    expect(lines(first.stdout)).toEqual([ids[2], ids[1]])
    const second = await shell(commandIn(first.stderr), options)
    expect(second).toMatchObject({code: 0, stdout: `${ids[0]}\n`, stderr: ''})
  })

  test('--all gives every task once, and a reader that leaves early is no error', async () => {
    const {manager, cli, shell} = await createQueue(kind)
    const ids = await manager.runMany(
      'mail',
      Array.from({length: 2500}, (_, n) => ({n})),
    )
    expect(idsOf(await cli(['inspect', 'tasks', '--all', '--json']))).toEqual(ids.toReversed())
    const head = await shell('task-cli inspect tasks --all --format jsonl | head -n 1')
    expect(head).toMatchObject({code: 0, stderr: ''})
    expect(head.json().argument).toEqual({n: 2499})
  })

  test('a task shows its exact argument and result, and each attempt', async () => {
    const {database, drain, cli} = await createQueue(kind)
    const argument = '{"account": 12345678901234567890, "rate": 0.1000000000000000055}'
    await database.query("insert into tasks (task_key, task_status, argument) values ('sum', 'initialized', ?)", [
      argument,
    ])
    const handler = ({account}, task) => {
      if (task.attempt === 1) throw new Error('Ledger is locked')
      return account + 1n
    }
    await drain('sum', handler, {retryTimes: 1, retryInterval: 1})

    const json = await cli(['inspect', 'task', '1', '--json'])
    expect(json.stdout).toContain(`"argument":${argument}`)
    expect(json.stdout).toContain('"result":12345678901234567891')
    expect(json.stdout).not.toMatch(/argumentText|resultText/)
    const {stdout} = await cli(['inspect', 'task', '1'])
    expect(stdout).toContain(argument)
    expect(stdout).toMatch(/enqueued\n.*attempt 1 failed.*\n +Error: Ledger is locked\n +at [\s\S]*attempt 2 succeeded/)
    expect(await cli(['inspect', 'task', '2'])).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('no task 2'),
    })
  })

  test('a task behind a failed one names it as the cause', async () => {
    const {manager, startWorker, statusOf, cli} = await createQueue(kind)
    const first = await manager.run('event', 1, {orderKey: 'order-1'})
    const second = await manager.run('event', 2, {orderKey: 'order-1'})
    await startWorker([{key: 'event', handler: () => Promise.reject(new Error('No'))}])
    await until(async () => (await statusOf(first)) === 'failed')
    const {stdout, stderr} = await cli(['inspect', 'task', second])
    expect(stdout).toMatch(new RegExp(`Waiting .*task ${first}`))
    expect(commandIn(stderr)).toBe(`task-cli inspect task ${first}`)
  })

  test('a waiting task says what it waits for', async () => {
    const {database, manager, startWorker, statusOf, cli} = await createQueue(kind)
    const release = gate()
    const [running, limited] = await manager.runMany('limited', [1, 2])
    const unserved = await manager.run('unserved')
    const later = await manager.run('limited', 3, {runAt: new Date('2037-01-31T09:00Z')})
    const expired = await manager.run('urgent')
    await database.query("update tasks set updated_at = '2020-01-01 00:00:00.000' where id = ?", [expired])
    await startWorker([
      {key: 'limited', concurrency: 1, handler: () => release},
      {key: 'urgent', initTimeoutSensitive: true, handler() {}},
    ])
    await until(async () => (await statusOf(running)) === 'running')

    for (const [id, reason, next] of [
      [limited, /Waiting .*limited to 1 at once/, 'task-cli limit limited'],
      [unserved, /Waiting .*No live worker/, 'task-cli worker start'],
      [later, /Waiting .*not due until 2037-01-31T09:00/, ''],
      [expired, /Waiting .*expired after waiting 5m/, `task-cli rerun --ids ${expired}`],
    ]) {
      const {stdout, stderr} = await cli(['inspect', 'task', id])
      expect(stdout).toMatch(reason)
      expect(stderr.replace(/^.*: /s, '').trim()).toBe(next)
    }
    release.open()
  })

  test('abnormal tasks come with their reason, by the timeouts of their worker, the config file or a flag', async () => {
    const {manager, startWorker, statusOf, cli} = await createQueue(kind)
    const release = gate()
    const waiting = await manager.run('unserved')
    const overrunning = await manager.run('slow')
    await startWorker([{key: 'slow', handler: () => release}])
    await until(async () => (await statusOf(overrunning)) === 'running')

    expect(await cli(['inspect', 'abnormal', '--exit-status'])).toMatchObject({
      code: 0,
      stdout: '',
      stderr: 'No abnormal tasks.\n',
    })
    const cwd = projectFolder({
      'task-cli.config.js': 'export default {scanInterval: 1, initializedTimeout: 1, runningTimeout: 1}',
    })
    // The config file decides only for the task that no worker holds.
    expect((await cli(['inspect', 'abnormal', '--format', 'ids'], {cwd})).stdout).toBe(`${waiting}\n`)
    const {code, stdout} = await cli(['inspect', 'abnormal', '--exit-status', '--running-timeout', '1ms'], {cwd})
    expect(code).toBe(1)
    expect(stdout).toMatch(new RegExp(`^${waiting} +unserved +initialized +waiting`, 'm'))
    expect(stdout).toMatch(new RegExp(`^${overrunning} +slow +running +overrunning`, 'm'))
    release.open()
  })

  test("errors are grouped by cause, and a group's command reruns that group alone", async () => {
    const {manager, fail, cli, shell} = await createQueue(kind)
    const timeouts = await fail('mail', [
      'Timeout after 100 ms at 10.0.0.1:25',
      'Timeout after 3000 ms at 10.0.0.27:25',
    ])
    await fail('mail', ['No such user ann@example.com'])
    await fail('other', ['Timeout after 7 ms at 10.0.0.1:25'])

    const groups = (await cli(['inspect', 'errors', '--key', 'mail', '--json'])).json()
    expect(groups).toMatchObject([
      {count: 2, pattern: 'Timeout after <n> ms at <address>', keys: ['mail']},
      {count: 1, pattern: 'No such user <email>', example: {error: 'No such user ann@example.com'}},
    ])
    const {stdout} = await cli(['inspect', 'errors', '--key', 'mail'])
    expect(stdout).toContain(groups[0].command)
    expect(stdout).toContain('3 tasks, 2 causes.')
    expect((await shell(`${groups[0].command} --yes`)).code).toBe(0)
    const {tasks} = await manager.listTasks({status: 'initialized'})
    expect(tasks.map(({id}) => id).sort()).toEqual(timeouts)
  })
})

test.each([
  ['inspect failed --key send-emial', 'Did you mean "send-email"?'],
  ['inspect errors --key send-email,resize', 'A comma does not separate keys.'],
  ['rerun --yes --key Send-Email', 'Did you mean "send-email"?'],
  ['status --key sendemail', 'Did you mean "send-email"?'],
])('%s does not pass for good news', async (line, advice) => {
  const {fail, cli} = await createQueue()
  await fail('send-email', ['No'])
  expect(await cli(line.split(' '))).toMatchObject({code: 0, stderr: expect.stringContaining(advice)})
})

test('an empty list is well formed in every format', async () => {
  const {cli} = await createQueue()
  expect(await cli(['inspect', 'failed', '--json'])).toMatchObject({code: 0, stdout: '[]\n', stderr: ''})
  expect(await cli(['inspect', 'failed', '--all', '--format', 'ids'])).toMatchObject({code: 0, stdout: '', stderr: ''})
  expect(parseCsv((await cli(['inspect', 'failed', '--format', 'csv'])).stdout)).toHaveLength(1)
})

test('an argument that is not JSON, or spans lines, leaves the output valid', async () => {
  const {database, cli} = await createQueue()
  await database.query("insert into tasks (task_key, argument) values ('a', ?), ('a', ?), ('a', null)", [
    'not "json',
    '{\r\n\t"a": "b\\n"\n}',
  ])
  const {stdout} = await cli(['inspect', 'tasks', '--format', 'jsonl'])
  expect(lines(stdout).map((line) => JSON.parse(line).argument)).toEqual([null, {a: 'b\n'}, 'not "json'])
})

test('a long plain table has one heading', async () => {
  const {manager, cli} = await createQueue()
  await manager.runMany('mail', Array(450).fill({}))
  const rows = lines((await cli(['inspect', 'tasks', '--all'])).stdout)
  expect(rows).toHaveLength(451)
  expect(rows[0]).toMatch(/^ID +KEY +STATUS/)
})

test('output that cannot be written is an error', async () => {
  const {manager, shell} = await createQueue()
  await manager.run('mail')
  const {code, stderr} = await shell('task-cli inspect tasks --all --json 1</dev/null')
  expect(code).toBe(1)
  expect(stderr).toMatch(/^Error: Cannot write the output: .*\n$/)
})
