import {join} from 'node:path'
import {inject, test} from 'vitest'
import {packageRoot} from '../support/index.js'
import {devTool, folderIn, succeed} from './support.js'

const source = `import {defineTask, NonRetryableError, TaskCliError, TaskManager} from 'task-cli'
  import {openTelemetry} from 'task-cli/opentelemetry'
  import type {Kysely} from 'kysely'

  const greet = defineTask({key: 'greet', handler: ({name}: {name: string}) => name.length})
  const manager = new TaskManager({database: 'tasks.db', tasks: [greet], tracing: openTelemetry()})
  export const id: Promise<string> = manager.run(greet, {name: 'Ann'})
  // @ts-expect-error
  manager.run(greet, {name: 1})
  // Under require, these are other declarations of Kysely than the package's own.
  export const lend = (database: Kysely<{orders: {id: number}}>) => new TaskManager({database})
  export const error: TaskCliError = new NonRetryableError('no')
  export const codeOf = (thrown: unknown): string => (thrown instanceof TaskCliError ? thrown.code : '')`

const node = {lib: ['ES2023'], types: ['node'], typeRoots: [join(packageRoot, 'node_modules/@types')]}

test.each([
  ['import and require', ['app.mts', 'app.cts'], {module: 'NodeNext', ...node}],
  ['a bundler, with no @types package', ['app.ts'], {module: 'Preserve', types: [], exactOptionalPropertyTypes: true}],
  ['the older CommonJS settings', ['app.ts'], {module: 'CommonJS', moduleResolution: 'Node10', types: []}],
])('the types hold for %s, with skipLibCheck off', async (_, files, options) => {
  const compilerOptions = {target: 'ES2022', strict: true, skipLibCheck: false, noEmit: true, ...options}
  const cwd = folderIn(inject('packed').project, {
    ...Object.fromEntries(files.map((name) => [name, source])),
    'tsconfig.json': JSON.stringify({compilerOptions, files}),
  })
  await succeed(devTool('tsc'), [], {cwd})
})
