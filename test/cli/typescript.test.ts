import {chmodSync, readdirSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, test} from 'vitest'
import {runCli, tempFolder, writeFiles} from '../support/index.js'
import {workerProject} from './worker/support.js'

const tsconfig = (compilerOptions, rest = {}) => JSON.stringify({compilerOptions, ...rest})
const LEGACY = {experimentalDecorators: true, emitDecoratorMetadata: true}

/** Runs each task file once, in one worker. Returns the tasks by key. */
async function runAll(files) {
  const {manager, drain} = await workerProject('sqlite', files)
  const keys = Object.keys(files).flatMap((name) => /^tasks\/([a-z]\w*)\.(?!json)/.exec(name)?.[1] ?? [])
  const ids = await Promise.all(keys.map((key) => manager.run(key)))
  const {code, stderr} = await drain()
  expect(code, stderr).toBe(0)
  const tasks = await Promise.all(ids.map((id) => manager.getTask(id)))
  return {stderr, tasks, results: Object.fromEntries(tasks.map((task) => [task.key, task.result ?? task.lastError]))}
}

test("task files import through the tsconfig's paths, and share the modules that they import", async () => {
  const {results} = await runAll({
    'tsconfig.json': '{\n// A comment.\n"extends": "./config/base.json",\n}',
    'config/base.json': tsconfig({baseUrl: '..', paths: {'@/*': ['missing/*', 'src/*']}}),
    'src/state.ts': 'export const state: {from?: string} = {}',
    'src/lib/index.ts': 'export enum Kind {One = "one"}',
    'task-cli.config.ts': "import {state} from '@/state'; state.from = 'config'; export default {}",
    'tasks/alias.ts': "import {state} from '@/state.js'; export default () => state.from",
    'tasks/base.ts': "import {Kind} from 'src/lib'; export default () => Kind.One",
    'tasks/plain.js': "import {state} from '@/state'; export default () => state.from",
    'tasks/required.cjs': "const {state} = require('@/state'); module.exports = () => state.from",
  })
  expect(results).toEqual({alias: 'config', base: 'one', plain: 'config', required: 'config'})
})

test('decorators and class fields follow the tsconfig nearest to each file', async () => {
  const legacy = `Object.assign(Reflect, {metadata: (key, type) => (_, name) => { seen[name ?? 'new'] ??= [type].flat()[0]?.name }})
    const seen = {}
    const Mark = (...args): void => {}
    class Service {}
    @Mark class Account {
      @Mark id!: number
      @Mark plan: string = 'free'
      constructor(@Mark service?: Service) {}
    }
    export default () => ({fields: Object.keys(new Account()), seen})`
  const {results} = await runAll({
    'assigned/tsconfig.json': tsconfig({...LEGACY, target: 'es2021'}),
    'assigned/account.ts': legacy,
    'defined/tsconfig.json': tsconfig({...LEGACY, target: 'es2022'}),
    'defined/account.ts': legacy,
    'standard/tsconfig.json': tsconfig({target: 'esnext'}),
    'standard/account.ts': `const double = (_, {kind}) => kind === 'field' ? (n) => n * 2 : {init: (n) => n * 2}
      class Account { @double seats = 1; @double accessor rooms = 2 }
      export default () => [new Account().seats, new Account().rooms]`,
    'tasks/assigned.ts': "export {default} from '../assigned/account'",
    'tasks/defined.ts': "export {default} from '../defined/account'",
    'tasks/standard.ts': "export {default} from '../standard/account'",
    'tasks/unconfigured.ts': legacy,
  })
  const seen = {id: 'Number', plan: 'String', new: 'Service'}
  expect(results).toEqual({
    assigned: {fields: ['plan'], seen},
    defined: {fields: ['id', 'plan'], seen},
    standard: [2, 4],
    unconfigured: {fields: ['id', 'plan'], seen},
  })
})

test('JSX uses the runtime or the factory that the tsconfig names', async () => {
  const {results} = await runAll({
    'tsconfig.json': tsconfig({jsx: 'preserve', jsxImportSource: 'html', paths: {'@/*': ['./mail/*']}}),
    'node_modules/html/jsx-runtime.js': "exports.jsx = (tag, {children}) => tag + ':' + children",
    'mail/welcome.tsx': 'export default () => <h1>Welcome</h1>',
    'classic/tsconfig.json': tsconfig({jsx: 'react', jsxFactory: 'h'}),
    'classic/note.tsx': 'const h = (tag, _, text) => [tag, text]; export default () => <i>Note</i>',
    'tasks/own.tsx': 'export default (): string => <p>Hello</p>',
    'tasks/untyped.jsx': 'export default () => <b>Hello</b>',
    'tasks/relative.ts': "export {default} from '../mail/welcome.js'",
    'tasks/alias.ts': "export {default} from '@/welcome.js'",
    'tasks/classic.ts': "export {default} from '../classic/note'",
    'tasks/Own.test.tsx': 'not a task',
  })
  const welcome = 'h1:Welcome'
  expect(results).toEqual({
    own: 'p:Hello',
    untyped: 'b:Hello',
    relative: welcome,
    alias: welcome,
    classic: ['i', 'Note'],
  })
})

test.each(['module', 'commonjs'])('CommonJS and ES modules mix in a package of type %s', async (type) => {
  const {results} = await runAll({
    'package.json': JSON.stringify({type}),
    'node_modules/modern/package.json': '{"type": "module", "exports": {"import": "./index.js"}}',
    'node_modules/modern/index.js': 'export const late = await Promise.resolve(1)',
    'data.json': '{"n": 2}',
    'types.ts': 'export interface Shape {}; export const three = 3',
    'index.ts': "export {Shape, three} from './types'",
    'tasks/mixed.ts': `#!/usr/bin/env node
      import {late} from 'modern'
      import data from '../data.json'
      import {three} from '../index.js'
      const four = await Promise.resolve(4)
      export default () => [late, data.n, three, four, typeof __dirname, typeof require, typeof import.meta.url]`,
    'tasks/assigned.cts': "import path = require('node:path'); export = () => path.sep",
    'tasks/exported.ts': "import type {Shape} from '../types'; module.exports = (_: Shape) => 5",
  })
  expect(results).toEqual({mixed: [1, 2, 3, 4, 'string', 'function', 'string'], assigned: '/', exported: 5})
})

test('a stack names the lines and columns of the source', async () => {
  const {stderr} = await runAll({
    'fail.ts': 'enum A {B}\ninterface C {\n}\n\nexport function fail(_: C): never { throw new Error("no") }',
    'tasks/job.ts': "import {fail} from '../fail'; export default async (c: object) => { await 0; fail(c) }",
  })
  expect(stderr).toMatch(/fail\.ts:5:43\b.*job\.ts:1:(78|82)\b/)
})

test('a tsconfig that extends a missing package is a warning', async () => {
  const {results, stderr} = await runAll({
    'tsconfig.json': '{"extends": "@tsconfig/absent"}',
    'tasks/a.ts': 'export default (): number => 1',
  })
  expect(results).toEqual({a: 1})
  expect(stderr.match(/Warning: .*/g)).toEqual([expect.stringMatching(/is ignored: .*@tsconfig\/absent/)])
})

test.each([
  ['a syntax error names its place', "import '../broken'", /Cannot load tasks\/a\.ts: .*\(broken\.ts:2:11\)/],
  [
    'metadata that needs the whole program says so',
    `import {Kind} from '../kind'
    Reflect.metadata = (_, type) => () => { if (type === Object) throw new Error('Cannot determine a type for kind') }
    const Column = (...args): void => {}
    class Account { @Column kind: Kind }`,
    /Cannot determine a type for kind\n.*build with tsc/,
  ],
])('%s', async (_, source, message) => {
  const {drain} = await workerProject('sqlite', {
    'broken.ts': '\nconst a = ;',
    'kind.ts': 'export enum Kind {One}',
    'tasks/a.ts': source,
  })
  expect(await drain()).toMatchObject({code: 1, stderr: expect.stringMatching(message)})
})

test('the compiler is loaded only after a change, or if the cache cannot be trusted', async () => {
  const config = (label) => `class A { field?: string }; console.log('${label}', 'field' in new A()); export default {}`
  const {cwd, database} = await workerProject('sqlite', {'tsconfig.json': '{}', 'task-cli.config.ts': config('one')})
  const temporary = tempFolder()
  const run = async () => {
    const {stdout, stderr} = await runCli(['migrate'], {cwd, database, env: {TMPDIR: temporary, NODE_DEBUG: 'module'}})
    return `${stdout.split('\n')[0]}, ${/typescript\.deferred|babel\.cjs/.test(stderr) ? 'compiled' : 'cached'}`
  }
  expect([await run(), await run()]).toEqual(['one false, compiled', 'one false, cached'])
  writeFiles(cwd, {'task-cli.config.ts': config('two')})
  expect(await run()).toBe('two false, compiled')
  writeFiles(cwd, {'tsconfig.json': tsconfig({target: 'es2022'})})
  expect(await run()).toBe('two true, compiled')

  const cache = join(temporary, `task-cli-compiled-${process.geteuid()}`)
  for (const name of readdirSync(cache)) writeFileSync(join(cache, name), '{"cut')
  expect(await run()).toBe('two true, compiled')
  chmodSync(cache, 0o777)
  expect(await run()).toBe('two true, compiled')
})
