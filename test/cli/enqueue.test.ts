import {readdirSync} from 'node:fs'
import {describe, expect, test} from 'vitest'
import {createDatabase, describeEachDatabase, runCli, tempFolder} from '../support/index.js'
import {createQueue, SEND_EMAIL} from './input/queue.js'

describeEachDatabase('enqueue', (kind) => {
  test('stores the argument and the context exactly, with every option', async () => {
    const {enqueue, manager} = await createQueue(kind)
    const argument = `{ "n": 12345678901234567890.10, "text": "'; drop table tasks; 🙂" }`
    const options = ['--priority=-3', '--at', '2090-01-31T09:00+01:00', '--order-key', 'o', '--unique-key', 'u']
    const result = await enqueue(['report', '--argument', argument, '--context', '{"t": 1.0}', ...options, '--json'])
    expect(result.code).toBe(0)
    expect(result.json()).toEqual({ids: [expect.any(String)], key: 'report', count: 1})
    const [id] = result.json().ids
    expect(await manager.getTask(id)).toMatchObject({
      key: 'report',
      status: 'scheduled',
      argumentText: argument,
      context: '{"t": 1.0}',
      priority: -3,
      runAt: new Date('2090-01-31T08:00Z'),
      orderKey: 'o',
      uniqueKey: 'u',
    })
    expect((await enqueue(['report', '--unique-key', 'u'])).stdout).toBe(`${id}\n`)
  })

  test('takes no argument, and a delay', async () => {
    const {enqueue, manager} = await createQueue(kind)
    const task = await manager.getTask((await enqueue(['report', '--delay', '1h30m'])).stdout.trim())
    expect(task.argumentText).toBeNull()
    expect((task.runAt - task.createdAt) / 60_000).toBeCloseTo(90, 1)
  })

  test('says that the database is not migrated before it reads any input', async () => {
    const database = await createDatabase(kind)
    const {code, stderr} = await runCli(['enqueue', 'a', '--file', '-'], {database, input: '{oops'})
    expect(stderr).toContain('migrate')
    expect(code).toBe(1)
  })

  test('--wait prints the result, or the failure', async () => {
    const {enqueue, manager} = await createQueue(kind)
    manager.register({
      key: 'double',
      handler: (n) => (n === 0 ? Promise.reject(new Error('no \x1b[31mzero')) : {twice: BigInt(n) * 2n}),
    })
    await manager.start()
    expect(await enqueue(['double', '--argument', '12345678901234567890', '--wait'])).toMatchObject({
      code: 0,
      stdout: '{"twice":24691357802469135780}\n',
    })
    expect(await enqueue(['double', '--argument', '0', '--wait'])).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/Task \d+ failed: .*no \\u001b\[31mzero\nSee: .*inspect task \d+/),
    })
    const many = await enqueue(['double', '--file', '-', '--wait', '--json'], {input: '[1,0,3]'})
    const {ids, results} = many.json()
    expect(many.code).toBe(1)
    expect(results).toEqual([
      {id: ids[0], status: 'succeeded', result: {twice: 2}, lastError: null},
      {id: ids[1], status: 'failed', result: null, lastError: expect.stringContaining('zero')},
      {id: ids[2], status: 'succeeded', result: {twice: 6}, lastError: null},
    ])
    expect((await enqueue(['duble'])).stderr).toContain('Did you mean "double"?')
  })

  test('the task outlives --timeout and Ctrl-C', async () => {
    const {enqueue, start, stored} = await createQueue(kind)
    const late = await enqueue(['slow', '--wait', '--timeout', '50ms', '--json'])
    expect(late.code).toBe(1)
    expect(late.stderr).toMatch(/No live worker.*Gave up waiting after 50ms. Task \d+ stays enqueued/s)
    expect(late.json()).toMatchObject({count: 1, results: []})

    const waiting = start(['slow', '--wait', '--json'])
    await waiting.waitForOutput('"results"')
    waiting.kill('SIGINT')
    expect(await waiting.exited).toMatchObject({code: 130, stderr: expect.stringContaining('stays enqueued')})
    expect(await stored()).toHaveLength(2)
  })
})

describeEachDatabase(
  'enqueue and the definition',
  (kind) => {
    test('checks the argument, and stores it as given', async () => {
      const {enqueue, stored} = await createQueue(kind, {'tasks/send-email.js': SEND_EMAIL})
      const bad = await enqueue(['send-email', '--argument', '{"to":"nobody"}'])
      expect(bad).toMatchObject({code: 2, stderr: expect.stringContaining('does not fit its schema: to:')})
      const good = await enqueue(['send-email', '--argument', '{"to":"a@example.com","more":1}'])
      expect(good.stderr).not.toContain('Warning')
      expect(await stored()).toMatchObject([{argument: '{"to":"a@example.com","more":1}'}])
    })

    test('warns of a mistyped key, and enqueues it', async () => {
      const {enqueue, stored} = await createQueue(kind, {'tasks/send-email.js': SEND_EMAIL})
      expect(await enqueue(['send-emial'])).toMatchObject({code: 0, stderr: expect.stringContaining('"send-email"?')})
      expect(await stored()).toHaveLength(1)
    })

    test('a file that does not load stops it, unless --no-check is given', async () => {
      const {enqueue, stored} = await createQueue(kind, {'tasks/broken.js': 'import "not-installed"'})
      expect(await enqueue(['broken'])).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/broken.js.*--no-check/s),
      })
      expect(await stored()).toEqual([])
      expect((await enqueue(['broken', '--no-check'])).code).toBe(0)
    })

    test("gives the context to the task's own marshaler as a value", async () => {
      const task = 'export default {handler() {}, contextMarshaler: {marshal: (c) => c.tenant, unmarshal: String}}'
      const {enqueue, manager} = await createQueue(kind, {'tasks/a.js': task})
      const {stdout} = await enqueue(['a', '--context', '{"tenant":"acme"}'])
      expect((await manager.getTask(stdout.trim())).context).toBe('acme')
    })
  },
  {only: ['sqlite']},
)

describe('enqueue used wrongly', () => {
  test.each([
    [['a', '--argument', '{to:a}'], /--argument is not valid JSON.*shell/],
    [['a', '--context', '{“a”:1}'], /--context is not valid JSON.*straight quotes/],
    [['a', '--delay', '5'], /--delay: "5" has no unit/],
    [['a', '--at', '01/02/2030'], /--at: .* is ambiguous/],
    [['a', '--priority', '3000000000'], /--priority must be a whole number/],
    [['a', '--unique-key', ''], /--unique-key must be text/],
    [['a', '--argument', '{"id":1}', '--order-key-field', 'ID'], /"ID" has no value. Did you mean "id"/],
    [['a', '--argument', '1', '--file', '-'], /--file.*cannot also be provided/],
    [['a', '--file', 'missing.csv', '--dry-run'], /"missing.csv": there is no such file/],
    [['a', '--file', '.', '--dry-run'], /it is a folder/],
    [['k'.repeat(65)], /longer than 64 characters/],
  ])('%j exits 2 and creates nothing', async (args, message) => {
    const cwd = tempFolder()
    const result = await runCli(['enqueue', ...args], {cwd})
    expect(result).toMatchObject({code: 2, stdout: '', stderr: expect.stringMatching(message)})
    expect(readdirSync(cwd)).toEqual([])
  })
})
