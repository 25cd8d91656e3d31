import {describe, expect, test} from 'vitest'
import {describeEachDatabase, projectFolder, runCli, startCli, startTerminal} from '../support/index.js'
import {createQueue, jsonLines, SEND_EMAIL} from './input/queue.js'

/** The marshaler runs once for each batch, which puts `action` in the middle of the transaction. */
const onThirdBatch = (action) => ({
  'task-cli.config.js': `let calls = 0
    export default {contextMarshaler: {unmarshal() {}, marshal() { if (++calls === 3) ${action} }}}`,
})

/** More than a pipe holds, so that the write ends only once the command is reading. */
const feed = (child) => new Promise((resolve) => child.stdin.write(jsonLines(3000, 200), resolve))

describeEachDatabase('enqueue --file', (kind) => {
  test('adds a task for each record, and prints the ids in their order', async () => {
    const {enqueue, stored} = await createQueue(kind)
    const input = jsonLines(5000, 100)
    const {code, stdout} = await enqueue(['a', '--file', '-'], {input})
    const rows = await stored()
    expect(code).toBe(0)
    expect(rows.map(({argument}) => `${argument}\n`).join('')).toBe(input)
    expect(rows.map(({id}) => `${id}\n`).join('')).toBe(stdout)
  })

  test("reads a spreadsheet's export by the schema, with keys from its fields", async () => {
    const text = '\ufeffTo;Copies;ZIP\r\na@example.com;2;01234\r\nb@example.com;;7\r\na@example.com;3;9\r\n'
    const files = {'tasks/send-email.js': SEND_EMAIL, 'people.csv': Buffer.from(text, 'utf16le')}
    const {enqueue, stored, manager} = await createQueue(kind, files)
    const keys = ['--unique-key-field', 'to', '--order-key-field', 'zip']
    const {ids} = (await enqueue(['send-email', '--file', 'people.csv', ...keys, '--json'])).json()
    expect((await stored()).map(({argument}) => argument)).toEqual([
      '{"to":"a@example.com","copies":2,"zip":"01234"}',
      '{"to":"b@example.com","zip":"7"}',
    ])
    expect(ids).toEqual([ids[0], ids[1], ids[0]])
    expect(await manager.getTask(ids[1])).toMatchObject({uniqueKey: 'b@example.com', orderKey: '7'})
  })

  test('a mistake on the last line enqueues nothing', async () => {
    const {enqueue, stored} = await createQueue(kind, {'in.jsonl': `${jsonLines(5000, 100)}{"n":}`})
    expect(await enqueue(['a', '--file', 'in.jsonl'])).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/in.jsonl, line 5001: .*not valid JSON.*Nothing was enqueued/),
    })
    expect(await stored()).toEqual([])
  })

  test.each([
    ['a failure', 'throw new Error("boom")', 1, /boom/],
    ['Ctrl-C', 'process.kill(process.pid, "SIGINT")', 130, /Interrupted.*Nothing was enqueued/],
  ])('%s halfway through writing enqueues nothing', async (_, action, code, message) => {
    const {enqueue, stored} = await createQueue(kind, onThirdBatch(action))
    const result = await enqueue(['a', '--file', '-'], {input: jsonLines(5000, 100)})
    expect(result).toMatchObject({code, stdout: '', stderr: expect.stringMatching(message)})
    expect(await stored()).toEqual([])
  })

  test('a slow input holds no lock', async () => {
    const {start, manager} = await createQueue(kind)
    const slow = start(['a', '--file', '-', '--unique-key-field', 'n', '--json'])
    await feed(slow)
    // An open transaction would hold this unique key, or on SQLite the whole file.
    const id = await manager.run('a', {}, {uniqueKey: '0'})
    slow.stdin.end()
    expect((await slow.exited).json()).toMatchObject({count: 3000, ids: expect.arrayContaining([id])})
  })
})

describeEachDatabase(
  'enqueue --file, whatever the database',
  (kind) => {
    test('Ctrl-C ends the wait for input', async () => {
      const {start, stored} = await createQueue(kind)
      const slow = start(['a', '--file', '-'])
      await feed(slow)
      slow.kill('SIGINT')
      expect(await slow.exited).toMatchObject({code: 130, stderr: expect.stringContaining('Nothing was enqueued')})
      expect(await stored()).toEqual([])
    })

    test('an input larger than the heap goes through', async () => {
      const {enqueue} = await createQueue(kind)
      const options = {input: jsonLines(8000, 8000), env: {NODE_OPTIONS: '--max-old-space-size=48'}}
      expect((await enqueue(['a', '--file', '-', '--json'], options)).json().ids).toHaveLength(8000)
    })

    test('a wrapped export is one task with a warning, and --records reads its array', async () => {
      const {enqueue, stored} = await createQueue(kind, {'export.json': '{"users":[{"to":"a"},{"to":"b"}]}'})
      expect((await enqueue(['a', '--file', 'export.json'])).stderr).toContain('--records users')
      expect((await enqueue(['a', '--file', 'export.json', '--records', 'users'])).stderr).not.toContain('--records')
      expect((await stored()).map(({argument}) => argument)).toEqual([
        '{"users":[{"to":"a"},{"to":"b"}]}',
        '{"to":"a"}',
        '{"to":"b"}',
      ])
    })

    test('the archive of a purge is refused, with the command that brings it back', async () => {
      const {enqueue, stored, manager, place} = await createQueue(kind)
      await manager.cancel({ids: [await manager.run('a', {to: 'a'})]})
      await runCli(['purge', '--status', 'cancelled', '--older-than', '0s', '--archive', 'old.jsonl', '-y'], place)
      expect(await enqueue(['a', '--file', 'old.jsonl'])).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('task-cli restore'),
      })
      expect(await stored()).toEqual([])
      expect(await enqueue(['a', '--file', 'old.jsonl', '--format', 'jsonl'])).toMatchObject({code: 0})
    })

    test('no records is a warning', async () => {
      const result = await (await createQueue(kind)).enqueue(['a', '--file', '-', '--json'])
      expect(result).toMatchObject({code: 0, stderr: expect.stringContaining('no records')})
      expect(result.json().ids).toEqual([])
    })
  },
  {only: ['sqlite']},
)

describe('enqueue --file --dry-run', () => {
  const DRY = ['enqueue', 'send-email', '--file', '-', '--dry-run']

  test('shows what it read, without a database', async () => {
    const input = 'to\tnote\nann\t\x1b[2J\x9b\n'
    const {stdout, stderr} = await runCli(DRY, {input})
    expect(stdout).toBe('{"to":"ann","note":"\\u001b[2J\\u009b"}\n')
    expect(stderr).toMatch(/Read as TSV in UTF-8.*would enqueue 1 task/s)
    expect((await runCli([...DRY, '--json'], {input: '[1.10, {\n"a": 2}]'})).stdout).toBe(
      '{"ids":[],"key":"send-email","count":2,"dryRun":true,"format":"json","encoding":"utf-8","arguments":[1.10,{ "a": 2}]}\n',
    )
  })

  test.each([
    [[], '{"to":"a@example.com"}\n\n{"to":1}', /Standard input, line 3: .*schema: to:/],
    [['--order-key-field', 'zip'], '{"to":"a@example.com"}', /line 1: --order-key-field: .*"zip" has no value/],
    [['--unique-key', 'u'], '{"to":"a@example.com"}\n{"to":"b@example.com"}', /Use --unique-key-field/],
  ])('refuses what a real run would (%j)', async (args, input, message) => {
    const cwd = projectFolder({'tasks/send-email.js': SEND_EMAIL})
    expect(await runCli([...DRY, ...args], {cwd, input})).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    })
  })

  test('refuses an oversized record while its writer is still going', async () => {
    const child = startCli(DRY)
    child.stdin.write(`{"a":"${'x'.repeat(5 * 2 ** 20)}`)
    expect(await child.exited).toMatchObject({code: 2, stderr: expect.stringContaining('larger than 4 MiB')})
  })

  test('on a terminal, shows progress while it reads and then the first ten', async () => {
    const slowSchema = `export default {handler() {}, argument: {'~standard': {version: 1, vendor: 'test',
      validate: (value) => new Promise((resolve) => setTimeout(resolve, 25, {value}))}}}`
    const cwd = projectFolder({'tasks/a.js': slowSchema, 'in.jsonl': jsonLines(12)})
    const terminal = startTerminal(['enqueue', 'a', '--file', 'in.jsonl', '--dry-run'], {cwd})
    await terminal.exited
    expect(terminal.output).toContain('Reading: 12')
    expect(terminal.screen()).toMatch(/^{"n":0,.*{"n":9,"pad":""}\n… and 2 more/s)
  })
})
