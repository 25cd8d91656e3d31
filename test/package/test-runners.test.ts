import {join} from 'node:path'
import {beforeAll, expect, inject, test} from 'vitest'
import {createDatabase, describeEachDatabase} from '../support/index.js'
import {emptyProject, install} from './npm.js'
import {devTool, folderIn, succeed} from './support.js'

const {tarball, project, prebuilds} = inject('packed')
const withJest = join(prebuilds, 'jest')

beforeAll(() => install([tarball, 'jest@30.5.2', '@opentelemetry/api@1'], emptyProject(withJest), prebuilds), 600_000)

/** A user's test file. `head` provides `test`, `assert` and `library`. */
const userTests = (head) => `${head}
  const {TaskManager, defineTask, NonRetryableError, TaskFailedError} = library
  const double = defineTask({key: 'double', retryTimes: 1, retryInterval: 0, handler({n}, task) {
    if (task.attempt === 1) throw new Error('once')
    return task.transaction(async () => ({n: n * 2}))
  }})
  const refuse = defineTask({key: 'refuse', handler() { throw new NonRetryableError('never') }})

  for (const options of [{dryRun: true}, {database: process.env.TASK_CLI_DATABASE_URL}]) {
    test('runs tasks with ' + Object.keys(options), async () => {
      const warnings = []
      const warn = (fields, message) => fields.id || warnings.push(message ?? fields)
      const loggerFactory = () => ({debug() {}, info() {}, warn, error: warn})
      const manager = new TaskManager({...options, tasks: [double, refuse], loggerFactory})
      await manager.migrate()
      const held = {delay: '1h', uniqueKey: 'once'}
      assert.equal(await manager.run('later', 1, held), await manager.run('later', 2, held))
      await manager.start()
      const id = await manager.transaction(() => manager.run(double, JSON.parse('{"n": 21}')))
      assert.equal((await manager.waitFor(id)).n, 42)
      const task = await manager.getTask(id)
      assert.deepStrictEqual([task.result, task.attempts, task.createdAt instanceof Date], [{n: 42}, 2, true])
      await assert.rejects(manager.waitFor(await manager.run(refuse)), TaskFailedError)
      await manager.stop()
      assert.deepStrictEqual(warnings, [])
    }, 60_000)
  }`

const esModule = (runner) =>
  userTests(`import {test} from '${runner}'; import assert from 'node:assert'; import * as library from 'task-cli'`)

describeEachDatabase("a user's tests", (kind) => {
  test('run in Jest with its defaults', async () => {
    const source = userTests(`const assert = require('node:assert'), library = require('task-cli')
      require('task-cli/opentelemetry').openTelemetry()`)
    // Jest loads the package and its drivers anew for each file, in one process.
    const cwd = emptyProject(folderIn(withJest, {'a.test.js': source, 'b.test.js': source}))
    const jest = join(withJest, 'node_modules/.bin/jest')
    const {stderr} = await succeed(jest, ['--runInBand'], {cwd, database: await createDatabase(kind)})
    expect(stderr).toMatch(/Tests: +4 passed, 4 total/)
    expect(stderr).not.toContain('did not exit')
  })

  test('run in Vitest', async () => {
    const cwd = folderIn(project, {'a.test.mjs': esModule('vitest')})
    const run = await succeed(devTool('vitest'), ['run', '--reporter=json'], {
      cwd,
      database: await createDatabase(kind),
    })
    expect(run.json()).toMatchObject({numPassedTests: 2})
  })

  test('run in node:test', async () => {
    const cwd = folderIn(project, {'a.test.mjs': esModule('node:test')})
    const run = await succeed('node', ['--test', '--test-reporter=tap'], {cwd, database: await createDatabase(kind)})
    expect(run.stdout).toContain('# pass 2\n')
  })
})

test('in Node itself, require and import give the same classes', async () => {
  const program = "import('task-cli').then((own) => console.log(own.TaskManager === require('task-cli').TaskManager))"
  expect((await succeed('node', ['-e', program], {cwd: project})).stdout).toBe('true\n')
})
