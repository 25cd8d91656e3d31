import {readdirSync, readFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {runCli, tempFolder, writeFiles} from '../support/index.js'

const filesIn = (folder) => readdirSync(folder, {recursive: true}).sort()

test.each([
  ['an empty folder', {}],
  ['a CommonJS project', {'package.json': '{"type": "commonjs"}'}],
  ['an ES module project', {'package.json': '{"type": "module"}'}],
])('in %s without task-cli, the commands that init names run a task', async (_, files) => {
  const cwd = writeFiles(tempFolder(), files)
  expect(await runCli(['init'], {cwd})).toMatchObject({
    code: 0,
    stdout: 'Created task-cli.config.mjs\nCreated tasks/send-email.mjs\n',
    stderr: `\nNext:\n  task-cli migrate\n  task-cli enqueue send-email --argument '{"to":"a@example.com"}'\n  task-cli worker start\n`,
  })
  await runCli(['migrate'], {cwd})
  await runCli(['enqueue', 'send-email', '--argument', '{"to":"a@example.com"}'], {cwd})
  expect(await runCli(['worker', 'start', '--until-empty'], {cwd})).toMatchObject({
    stdout: '1 succeeded, 0 failed\n',
    stderr: expect.stringContaining('a@example.com'),
  })
})

test('it keeps what is there, under any extension', async () => {
  const files = {'task-cli.config.ts': 'export default {tasksDirectory: "jobs"}', 'jobs/send-email.py': 'mine'}
  const cwd = writeFiles(tempFolder(), files)
  const before = filesIn(cwd)
  const run = await runCli(['init', '--json'], {cwd})
  expect(run.json().files).toEqual(Object.keys(files).map((path) => ({path, created: false})))
  expect(filesIn(cwd)).toEqual(before)
  for (const [name, text] of Object.entries(files)) expect(readFileSync(join(cwd, name), 'utf8')).toBe(text)
})

test('--database and --table go into the config as text', async () => {
  const cwd = tempFolder()
  await runCli(['init', '--database', `it's "$&".db`, '--table', 'jobs'], {cwd})
  expect((await runCli(['migrate'], {cwd})).code).toBe(0)
  expect(filesIn(cwd)).toContain(`it's "$&".db`)
  expect(readFileSync(join(cwd, 'task-cli.config.mjs'), 'utf8')).toContain('\n  table: "jobs",')
})

test('a password is neither written nor printed', async () => {
  const cwd = tempFolder()
  const {stdout, stderr} = await runCli(['init', '--database', 'postgres://ann:hunter2@localhost/app'], {cwd})
  expect(stderr).toContain('TASK_CLI_DATABASE_URL')
  expect(stdout + stderr + readFileSync(join(cwd, 'task-cli.config.mjs'), 'utf8')).not.toContain('hunter2')
})

test('--config puts the project elsewhere', async () => {
  const cwd = tempFolder()
  const run = await runCli(['init', '--config', 'ops/queue.mjs', '--json'], {cwd})
  expect(filesIn(cwd)).toEqual(['ops', 'ops/queue.mjs', 'ops/tasks', 'ops/tasks/send-email.mjs'])
  expect(run.json().next[0]).toBe('task-cli migrate --config ops/queue.mjs')
})

test('a file in the way of the folder is an error, and nothing is written', async () => {
  const cwd = writeFiles(tempFolder(), {tasks: ''})
  expect(await runCli(['init'], {cwd})).toMatchObject({code: 1, stderr: expect.stringContaining('Cannot create tasks')})
  expect(filesIn(cwd)).toEqual(['tasks'])
})
