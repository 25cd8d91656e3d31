import {readdirSync, readFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {renderReference} from '../../scripts/command-reference.js'
import {packageRoot, runCli, tempFolder, writeFiles} from '../support/index.js'
import {commands, createQueue, lines, manifest, runShell} from './queue.js'

test.each([
  ['inspect faild', 'Did you mean "task-cli inspect failed"?'],
  ['inspect 42', 'Did you mean "task-cli inspect task 42"?'],
  ['retry --ids 1', 'Did you mean "task-cli rerun"?'],
  ['errors', 'Did you mean "task-cli inspect errors"?'],
  ['rerun 42 43', 'Did you mean "task-cli rerun --ids 42,43"?'],
  ['inspect tasks running', 'Did you mean "task-cli inspect tasks --status running"?'],
  ['cancel --yes send-email', 'Did you mean --key send-email?'],
  ['migrate postgres://ann:hunter2@db/app', 'takes only flags. See "task-cli migrate --help"'],
  ['frobnicate', 'See "task-cli --help"'],
  ['--json status', 'Flags go after the command'],
  ['inspect --database x failed', 'Flags go after the command'],
  ['worker --database x start', 'Flags go after the command'],
  ['inspect faild --help', 'Did you mean "task-cli inspect failed"?'],
  ['retry -h', 'Did you mean "task-cli rerun"?'],
  ['cancel --key mail --yes=false', '--yes takes no value'],
  ['rerun --ids 1 --force=0', '--force takes no value'],
  ['rerun --ids 5 --force 1', '--force takes no value'],
  ['cancel --ids=5 6 --dry-run -y 0', '-y takes no value'],
  ['purge -y=false', '-y takes no value'],
  ['pause --json=true', '--json takes no value'],
  ['autocomplete --refresh-cache=false', '--refresh-cache takes no value'],
  ['cancel --key mail --yes false', 'Unexpected argument: false'],
  ['purge --status failed --yes cancelled', 'Unexpected argument: cancelled'],
  ['status --key mail --json false', 'Unexpected argument: false'],
  ['worker start --keys mail --until-empty false', 'Unexpected argument: false'],
  ['enqueue mail --unique-key -h', 'write --unique-key=-h'],
  ['enqueue mail --priority=-y', 'received: -y'],
  ['status --wacth', 'Did you mean --watch?'],
  ['status --interval 1s', '--watch'],
  ['status --database postgress://ann:hunter2@db/app', 'unknown scheme'],
  ['inspect task 1 postgres://ann:hunter2@db/app', 'Unexpected argument'],
  ['migrate --database file::memory:', 'would be gone when the command ends'],
  ['status --config missing.js', 'no file "missing.js"'],
  ['migrate --check --sql', 'cannot also be provided'],
  ['inspect task abc', 'not a task id'],
  ['inspect failed --all --limit 5', 'cannot also be provided'],
  ['inspect failed --limit 0', '--limit must be a whole number'],
  ['inspect failed --json --format csv', '--json cannot go with --format csv'],
  ['inspect failed --status running', 'takes failed, not "running"'],
  ['inspect tasks --since 03/04/2025', 'ambiguous'],
  ['inspect tasks --since 1h --until 2h', 'earlier than --until'],
  ['rerun', 'Say which tasks'],
  ['rerun --ids 1,2 --argument 3', 'one task'],
  ['rerun --ids 1 --argument {to}', 'not valid JSON'],
  ['cancel --yes', 'Say which tasks'],
  ['purge --older-than 7', 'has no unit'],
  ['purge --status running', 'not "running"'],
  ['purge --since 1h', 'shorter --older-than'],
  ['pause', 'either a task key, or --all'],
  ['limit mail --rate-limit 100', 'like 100/1m'],
  ['schedule set mail --cron often', 'cron expression'],
])('%s is wrong usage', async (line, message) => {
  const cwd = tempFolder()
  const {code, stdout, stderr} = await runCli(line.split(' '), {cwd})
  expect(stderr).toContain(message)
  expect(stderr).not.toMatch(/^\s+at |hunter2/m)
  expect({code, stdout, files: readdirSync(cwd)}).toEqual({code: 2, stdout: '', files: []})
})

test('every command has a summary and examples, which use only flags that exist', () => {
  for (const {id, summary, description, examples = []} of commands()) {
    expect(summary ?? description, id).toBeTruthy()
    expect(examples.length, id).toBeGreaterThan(0)
    for (const example of examples) {
      const text = (example.command ?? example)
        .replace('<%= config.bin %>', 'task-cli')
        .replace('<%= command.id %>', id.replace(':', ' '))
      for (const [, call] of text.matchAll(/task-cli ([^|]*)/g)) {
        const called = commands().find((command) => `${call} `.startsWith(`${command.id.replace(':', ' ')} `))
        const used = [...call.matchAll(/ --([\w-]+)/g)].map(([, name]) => name)
        expect(Object.keys(called.flags), text).toEqual(expect.arrayContaining(used))
      }
    }
  }
})

test('docs/commands.md is up to date, or else needs: npm run docs', () => {
  const page = readFileSync(join(packageRoot, 'docs/commands.md'), 'utf8')
  expect(page).toBe(renderReference(page, manifest()))
})

test('the list of commands fits 80 columns', async () => {
  const {code, stdout} = await runCli(['--help'])
  expect(code).toBe(0)
  expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([])
})

test('help is the same by command and by flag', async () => {
  const byCommand = await runCli(['help', 'inspect', 'failed'])
  expect(byCommand).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('$ task-cli inspect failed --key send-email'),
  })
  expect((await runCli(['inspect', 'failed', '-h'])).stdout).toBe(byCommand.stdout)
})

test.each([
  ['rerun 42 --help', 'rerun'],
  ['inspect failed mail -h', 'inspect failed'],
  ['rerun --yes=false --key --help', 'rerun'],
  ['--help rerun', 'rerun'],
  ['help rerun --help', 'rerun'],
  ['inspect -h', 'inspect'],
  ['inspect', 'inspect'],
])('%s shows the help of %s', async (line, subject) => {
  const {stdout} = await runCli(['help', ...subject.split(' ')])
  expect(await runCli(line.split(' '))).toMatchObject({code: 0, stdout, stderr: ''})
})

test('a value, or a word after --, may look like a switch with a value', async () => {
  const {cli} = await createQueue()
  expect((await cli(['pause', '--json', '--', '--json=true'])).json().key).toBe('--json=true')
  expect((await cli(['inspect', 'failed', '--error', '--json=true', '--json'])).json()).toEqual([])
})

test.each(['-yearly', '-weekly', '--json', '-h'])('the value %s can be given with =', async (key) => {
  const {cli} = await createQueue()
  await cli(['enqueue', '--no-check', `--unique-key=${key}`, '--priority=-1', '--', key])
  expect((await cli(['status', `--key=${key}`, '--json'])).json().keys).toMatchObject([{key}])
  expect((await cli(['cancel', `--key=${key}`, `--unique-key=${key}`, '-y', '--json'])).json().changed).toBe(1)
})

test('--ids takes several words', async () => {
  const {cli, manager} = await createQueue()
  const ids = await manager.runMany('mail', [1, 2])
  expect((await cli(['cancel', '--ids', ...ids, '--json'])).json().changed).toBe(2)
})

test.each(['bash', '--refresh-cache', 'create'])(
  'after autocomplete %s, bash completes commands and flags',
  async (word) => {
    const {stdout, stderr} = await runShell(`
    task-cli autocomplete ${word} &> /dev/null
    task-cli autocomplete --help > /dev/null
    eval "$(task-cli autocomplete script bash)"
    [[ $(complete -p task-cli) =~ -F\\ ([^ ]+) ]] && completer=\${BASH_REMATCH[1]}
    complete_line() { COMP_WORDS=(task-cli "$@"); COMP_CWORD=$#; $completer; echo "\${COMPREPLY[@]}"; }
    complete_line pur
    complete_line inspect fa
    complete_line purge --older
    complete_line inspect failed --key mail --sin
    complete_line enqueue status --file data/people.csv --dry
    complete_line enqueue mail --file data/
    complete -p task-cli`)
    expect(stderr).toBe('')
    expect(lines(stdout)).toEqual([
      'purge',
      'failed',
      '--older-than',
      '--since',
      '--dry-run',
      '',
      expect.stringContaining('-o default'),
    ])
  },
)

test.each(['autocomplete', 'autocomplete script'])(
  'under fish, %s names the shells that it supports',
  async (words) => {
    const {code, stdout, stderr} = await runCli(words.split(' '), {env: {SHELL: '/usr/bin/fish'}})
    expect({code, stdout}).toEqual({code: 2, stdout: ''})
    expect(stderr).toMatch(/no completion for "fish".*zsh, bash, powershell/s)
  },
)

test('a command runs for a user with no passwd entry and no SHELL', async () => {
  const cwd = writeFiles(tempFolder(), {
    'no-user.cjs': `
      require('node:os').userInfo = () => { throw new Error('uv_os_get_passwd returned ENOENT') }
      require('node:module').syncBuiltinESMExports()`,
  })
  const env = {SHELL: undefined, NODE_OPTIONS: '--require ./no-user.cjs'}
  expect(await runCli(['migrate'], {cwd, env})).toMatchObject({code: 0})
})

test('a list loads no package that it does not use', async () => {
  const {cli} = await createQueue()
  const {code, stderr} = await cli(['inspect', 'failed'], {env: {NODE_DEBUG: 'esm,module'}})
  expect(code).toBe(0)
  const loaded = new Set([...stderr.matchAll(/node_modules\/([\w.-]+)\//g)].map(([, name]) => name))
  expect(loaded).toContain('better-sqlite3')
  const unused = ['inquirer', 'cli-table3', 'jiti', 'typescript', 'pg', 'mysql2', 'pino', 'iconv-lite', 'csv-parse']
  expect(unused.filter((name) => loaded.has(name))).toEqual([])
})

test.for([
  [['pause', 'all'], /No task has the key "all". For every key, pass --all/],
  [['inspect', 'failed', '--error-group', 'zzz'], /"zzz" is no error group/],
  [['migrate', '--database', ':memory:'], /would be gone when the command ends/],
  [['enqueue', 'mail', '{"to":"a"}'], /Did you mean --argument\?/],
  [['-v'], /task-cli --version/],
])('%j is refused with the way to say it', async ([args, advice]) => {
  const {cli} = await createQueue()
  expect(await cli(args)).toMatchObject({code: 2, stdout: '', stderr: expect.stringMatching(advice)})
})
