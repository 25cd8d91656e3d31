import {cpSync, mkdirSync, rmSync, symlinkSync} from 'node:fs'
import {join} from 'node:path'
import * as built from 'task-cli'
import {expect, test} from 'vitest'
import {TaskCatalog} from '../../../src/cli/handlers/catalog.js'
import * as source from '../../../src/task/errors.js'
import {packageRoot, projectFolder, runCli} from '../../support/index.js'
import {workerProject} from '../worker/support.js'

const ok = 'export default () => {}'
const config = (tasks) => ({'task-cli.config.js': `export default {tasks: ${tasks}}`})

test('the catalog lists keys without loading a file, and loads one alone', async () => {
  const names = ['_shared.js', '.env', 'a.test.ts', 'a.d.ts', 'a.js~', 'README.md', 'package.json', 'lib/helper.js']
  const folder = projectFolder({
    ...Object.fromEntries(names.map((name) => [`tasks/${name}`, 'not a task'])),
    'tasks/billing.charge.js': 'not JavaScript',
    'tasks/resize.py': '#!/bin/sh',
  })
  const catalog = await TaskCatalog.open({folder, options: {tasks: [{key: 'listed', handler() {}}]}})
  expect(catalog.keys).toEqual(['billing.charge', 'listed', 'resize'])
  expect(await catalog.load('resize')).toMatchObject({key: 'resize'})
  expect(await catalog.load('../tasks/resize')).toBeUndefined()
})

test('every module format loads', async () => {
  const {manager, drain} = await workerProject('sqlite', {
    'tasks/a.mjs': ok,
    'tasks/b.cjs': 'module.exports = () => {}',
    'tasks/c.cjs': 'exports.__esModule = true; exports.default = {key: "c", handler() {}}',
    'tasks/d.mts': 'import {Kind} from "./_kind.js"; export default (): Kind => Kind.One',
    'tasks/_kind.ts': 'export enum Kind {One}',
    'tasks/e.cts': 'export default (): void => {}',
  })
  for (const key of 'abcde') await manager.run(key)
  expect((await drain()).stdout).toBe('5 succeeded, 0 failed\n')
})

test('a config entry without a handler gives a file its options', async () => {
  const {manager, drain} = await workerProject('sqlite', {
    ...config(`[{key: 'slow', retryTimes: 1, retryInterval: 0, timeout: '200ms'}]`),
    'tasks/slow.sh': '#!/bin/sh\nsleep 100',
  })
  const id = await manager.run('slow')
  await drain()
  expect(await manager.getTask(id)).toMatchObject({
    status: 'failed',
    attempts: 2,
    lastError: expect.stringContaining('200ms'),
  })
})

/** Runs one task whose file imports a copy of the package, as it does under a global command line. */
async function runWithAnotherCopy(source) {
  const {manager, drain, cwd} = await workerProject('sqlite', {'tasks/job.js': source})
  const copy = join(cwd, 'node_modules/task-cli')
  rmSync(copy)
  for (const name of ['package.json', 'dist']) cpSync(join(packageRoot, name), join(copy, name), {recursive: true})
  symlinkSync(join(packageRoot, 'node_modules'), join(copy, 'node_modules'))
  const id = await manager.run('job')
  await drain()
  return manager.getTask(id)
}

test("instanceof tells another copy's errors apart", () => {
  const errorsOf = (copy) => Object.entries(copy).filter(([name]) => name.endsWith('Error'))
  expect(built.TimeoutError).not.toBe(source.TimeoutError)
  const classesOf = (value) => new Set(errorsOf(built).flatMap(([name, type]) => (value instanceof type ? name : [])))
  for (const [name, type] of errorsOf(source)) expect(classesOf(new type('x'))).toEqual(new Set([name, 'TaskCliError']))
  for (const value of [null, 'TIMEOUT', {code: 'TIMEOUT'}, new Error('x')]) expect(classesOf(value).size).toBe(0)

  class Own extends built.TimeoutError {}
  expect([new Own('x') instanceof Own, new built.TimeoutError('x') instanceof Own]).toEqual([true, false])
  expect(new Own('x')).toBeInstanceOf(source.TimeoutError)
})

test("another copy's definitions and errors are understood", async () => {
  const task = await runWithAnotherCopy(`import {defineTask, NonRetryableError} from 'task-cli'
    export default defineTask({retryTimes: 5, handler() { throw new NonRetryableError('never') }})`)
  expect(task).toMatchObject({status: 'failed', attempts: 1, lastError: 'never'})
})

test("another copy's JsonText is stored as given", async () => {
  const task = await runWithAnotherCopy(`import {JsonText} from 'task-cli'
    export default () => new JsonText('{"price": 1.10}')`)
  expect(task.resultText).toBe('{"price": 1.10}')
})

test.each([
  ['no folder', {}, /the folder tasks does not exist.*task-cli init/],
  ['an empty folder', {'tasks/README.md': ''}, /the folder tasks holds no task file/],
  ['a syntax error', {'tasks/a.js': 'export default ('}, /Cannot load tasks\/a\.js/],
  ['a TypeScript syntax error', {'tasks/a.ts': 'export default ('}, /Cannot load tasks\/a\.ts/],
  ['a missing import', {'tasks/a.js': 'import "absent"'}, /Cannot load tasks\/a\.js.*absent/],
  ['no default export', {'tasks/a.js': 'export const handler = () => {}'}, /tasks\/a\.js must default-export/],
  ['a mistyped option', {'tasks/a.js': 'export default {handler() {}, retryTime: 1}'}, /tasks\/a\.js: .*"retryTimes"/],
  ['another key', {'tasks/a.js': 'export default {key: "b", handler() {}}'}, /tasks\/a\.js defines the key "b"/],
  ['a name that is no key', {[`tasks/${'a'.repeat(65)}.js`]: ok}, /longer than 64/],
  ['a file that is not executable', {'tasks/a\x1b.py': 'print(1)'}, /tasks\/a\\u001b\.py .*chmod \+x/],
  ['two files', {'tasks/a.js': ok, 'tasks/a.ts': ok}, /more than once: in tasks\/a\.js and in tasks\/a\.ts/],
  ['a file and an entry', {'tasks/a.js': ok, ...config('[{key: "a", handler() {}}]')}, /in the config and in tasks/],
  ['options for no file', config('[{key: "a", retryTimes: 1}]'), /"a" has no handler/],
  ['an entry without a key', config('[() => {}]'), /each with a key/],
])('%s is one clear message', async (_, files, message) => {
  const run = await runCli(['worker', 'start'], {cwd: projectFolder(files)})
  expect(run).toMatchObject({code: 1, stdout: '', stderr: expect.stringMatching(message)})
  expect(run.stderr).not.toMatch(/^\s+at /m)
})

test('a link that leads nowhere is named', async () => {
  const cwd = projectFolder()
  mkdirSync(join(cwd, 'tasks'))
  symlinkSync('gone', join(cwd, 'tasks/a.sh'))
  expect((await runCli(['worker', 'start'], {cwd})).stderr).toContain('tasks/a.sh is a link that leads nowhere')
})
