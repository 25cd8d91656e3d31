import {cpSync, existsSync} from 'node:fs'
import {join} from 'node:path'
import {expect, inject, test} from 'vitest'
import {
  createDatabase,
  describeEachDatabase,
  packageRoot,
  startProcess,
  tempFolder,
  writeFiles,
} from '../support/index.js'
import {emptyProject, install, tool} from './npm.js'
import {application, folderIn, IMPORT, REQUIRE, succeed} from './support.js'

const {tarball, project, prebuilds} = inject('packed')

async function expectCommandsToWork(project, database) {
  const cwd = folderIn(project)
  const cli = (...args) => succeed(join(project, 'node_modules/.bin/task-cli'), args, {cwd, database})
  await cli('init')
  writeFiles(cwd, {
    'tasks/refuse.ts': `import {defineTask, NonRetryableError} from 'task-cli'
      export default defineTask({retryTimes: 5, handler(why: string): never { throw new NonRetryableError(why) }})`,
    'emails.csv': 'to\nb@example.com\n',
    '.env': 'UNUSED=1\n',
  })
  await cli('migrate')
  await cli('enqueue', 'send-email', '--argument', '{"to":"a@example.com"}')
  await cli('enqueue', 'send-email', '--file', 'emails.csv')
  await cli('enqueue', 'refuse', '--argument', '"no reason"')
  const worker = await cli('worker', 'start', '--until-empty', '--metrics-port', '0')
  expect(worker.stdout).toBe('2 succeeded, 1 failed\n')
  expect(worker.stderr).not.toContain('no thread of its own')
  expect((await cli('inspect', 'failed', '--json')).json()).toMatchObject([{key: 'refuse', lastError: 'no reason'}])
  expect((await cli('inspect', 'failed')).stdout).toContain('no reason')
}

async function expectLibraryToWork(project, database) {
  const files = {'app.mjs': application(IMPORT), 'app.cjs': application(REQUIRE)}
  const cwd = folderIn(project, files)
  for (const name of Object.keys(files)) {
    expect(await succeed('node', [name], {cwd, database})).toMatchObject({stdout: '42', stderr: ''})
  }
}

describeEachDatabase('installed from the tarball', (kind) => {
  test('the commands work', async () => expectCommandsToWork(project, await createDatabase(kind)))
  test('the library works from import and require', async () =>
    expectLibraryToWork(project, await createDatabase(kind)))
})

test('installed from a git URL, it builds itself and works', async () => {
  // A repository of the files as they are now, so that a change is tested before it is committed.
  const repository = tempFolder()
  const names = (await tool('git', ['ls-files', '-z', '-co', '--exclude-standard'], packageRoot)).split('\0')
  for (const name of names.filter((name) => name && existsSync(join(packageRoot, name)))) {
    cpSync(join(packageRoot, name), join(repository, name))
  }
  const git = (...args) => succeed('git', args, {cwd: repository})
  await git('init')
  await git('add', '.')
  await git('-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '--message', 'Test')

  const fromGit = emptyProject(tempFolder())
  await install([`git+file://${repository}`], fromGit, prebuilds)
  await expectCommandsToWork(fromGit, undefined)
  await expectLibraryToWork(fromGit, await createDatabase('sqlite'))
})

test.runIf(Number.parseInt(process.versions.node, 10) < 22)(
  'a SQLite driver that would crash this Node is refused, with the way out',
  async () => {
    const cwd = emptyProject(tempFolder())
    const migrate = () => startProcess(join(cwd, 'node_modules/.bin/task-cli'), ['migrate'], {cwd}).exited
    await install([tarball, 'better-sqlite3@13'], cwd, prebuilds)
    expect(await migrate()).toMatchObject({code: 1, stderr: expect.stringContaining('npm install better-sqlite3@12')})
    await install(['better-sqlite3@12'], cwd, prebuilds)
    expect(await migrate()).toMatchObject({code: 0})
  },
)

test("a global command line works with files that import the project's own copy", async () => {
  const prefix = tempFolder()
  await install(['--global', '--prefix', prefix, tarball], prefix, prebuilds)
  const cwd = folderIn(project, {
    'task-cli.config.mjs': `import {defineTask, JsonText} from 'task-cli'
      import Sqlite from 'better-sqlite3'
      import {Kysely, SqliteDialect} from 'kysely'
      export default {
        database: new Kysely({dialect: new SqliteDialect({database: new Sqlite('app.db')})}),
        tasks: [defineTask({key: 'exact', handler: () => new JsonText('1.10')})],
      }`,
    'tasks/refuse.ts': `import {defineTask, NonRetryableError} from 'task-cli'
      export default defineTask({retryTimes: 5, handler(): never { throw new NonRetryableError('never') }})`,
    'tasks/later.cjs': `const {RetryAfterError} = require('task-cli')
      module.exports = {retryTimes: 1, retryInterval: '1h', handler(_, task) {
        if (task.attempt === 1) throw new RetryAfterError('soon', 0)
      }}`,
    'tasks/catch.mjs': `import {InvalidArgumentError, TaskCliError, TimeoutError} from 'task-cli'
      export default (_, task) => task.run('exact', NaN).catch((error) => [
        error.constructor === InvalidArgumentError,
        ...[InvalidArgumentError, TaskCliError, TimeoutError].map((type) => error instanceof type),
      ])`,
    'tasks/parent.mjs': `import {sql} from 'kysely'
      import refuse from '../shared.mjs'
      export default (_, task) => task.transaction(async (tx) => {
        await task.run(refuse)
        return (await sql\`select 7 as seven\`.execute(tx)).rows[0]
      })`,
    'shared.mjs': `import {defineTask} from 'task-cli'
      export default defineTask({key: 'refuse', handler() {}})`,
  })
  const cli = (...args) => succeed(join(prefix, 'bin/task-cli'), args, {cwd})
  await cli('migrate')
  for (const key of ['exact', 'later', 'catch', 'parent']) await cli('enqueue', key)
  expect((await cli('worker', 'start', '--until-empty')).stdout).toBe('4 succeeded, 1 failed, 1 retried\n')

  const inspect = (id) => cli('inspect', 'task', id, '--json')
  expect((await inspect('1')).stdout).toMatch(/"result": ?1\.10\b/)
  expect((await inspect('3')).json().result).toEqual([false, true, true, false])
  expect((await inspect('4')).json().result).toEqual({seven: 7})
  expect((await inspect('5')).json()).toMatchObject({key: 'refuse', attempts: 1, lastError: 'never'})
})
