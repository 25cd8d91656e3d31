import {cpSync} from 'node:fs'
import {join} from 'node:path'
import {beforeAll, describe, expect, inject, test} from 'vitest'
import {createDatabase, createManager, describeEachServer, packageRoot, startProcess} from '../support/index.js'
import {freePort} from '../support/servers/system.js'
import {emptyProject, install} from './npm.js'
import {application, folderIn, IMPORT, succeed} from './support.js'

const {tarball, project, prebuilds} = inject('packed')
// Any database will do, since it is the framework that is tested.
const kind = inject('kinds').at(-1)

async function installExample(name) {
  const folder = join(prebuilds, name)
  cpSync(join(packageRoot, 'examples', name), folder, {recursive: true})
  await install([tarball], folder, prebuilds)
  return folder
}

async function migratedDatabase() {
  const database = await createDatabase(kind)
  return {manager: await createManager(database), env: {DATABASE_URL: database.url}}
}

test('the Next.js example builds with no database URL, and its route shares the started manager', async () => {
  const cwd = await installExample('nextjs')
  const next = join(cwd, 'node_modules/.bin/next')
  await succeed(next, ['build'], {cwd, env: {NEXT_TELEMETRY_DISABLED: '1'}})
  const {manager, env} = await migratedDatabase()
  const port = await freePort()
  const server = startProcess(next, ['start', '--hostname', '127.0.0.1', '--port', String(port)], {
    cwd,
    env: {...env, NEXT_TELEMETRY_DISABLED: '1', NEXT_MANUAL_SIG_HANDLE: 'true'},
  })
  await server.waitForOutput('Ready')
  const response = await fetch(`http://127.0.0.1:${port}/api/signup`, {method: 'POST', body: '{"name": "Ann"}'})
  const {taskId, workerId} = await response.json()
  expect(await manager.waitFor(taskId)).toBe('Welcome, Ann')
  expect(await manager.listWorkers()).toMatchObject([{id: workerId}])
  server.kill('SIGTERM')
  const {code, stderr} = await server.exited
  expect([code, await manager.listWorkers()]).toEqual([0, []])
  expect(stderr).not.toContain('heartbeat')
})

test('the NestJS example injects into its handler, and finishes a running task before its services close', async () => {
  const cwd = await installExample('nestjs')
  await succeed(join(cwd, 'node_modules/.bin/tsc'), [], {cwd})
  const {manager, env} = await migratedDatabase()
  const app = startProcess('node', ['dist/main.js'], {cwd, env})
  await app.waitForOutput('Sending')
  app.kill('SIGTERM')
  await app.exited
  const [{id}] = (await manager.listTasks()).tasks
  expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', attempts: 1, result: 'Welcome, Ann'})
  expect(await manager.listWorkers()).toEqual([])
})

test('the serverless example empties the queue, and leaves nothing running', async () => {
  const call = `import {handler} from './handler.mjs'
    console.log(JSON.stringify(await handler({}, {getRemainingTimeInMillis: () => 60_000})))`
  const cwd = folderIn(project, {'call.mjs': call})
  cpSync(join(packageRoot, 'examples/serverless/handler.js'), join(cwd, 'handler.mjs'))
  const {manager, env} = await migratedDatabase()
  await manager.runMany('welcome', [{name: 'Ann'}, {name: 'Bob'}])
  expect((await succeed('node', ['call.mjs'], {cwd, env})).json()).toEqual({timedOut: false})
  expect(await manager.countTasks({status: 'succeeded'})).toBe(2)
})

describe('Bun', () => {
  const folder = join(prebuilds, 'bun')
  beforeAll(() => install(['bun@1.5.0'], emptyProject(folder), prebuilds), 600_000)

  describeEachServer('an application', (server) => {
    test('runs a task', async () => {
      const cwd = folderIn(project, {'main.mjs': application(IMPORT)})
      const database = await createDatabase(server)
      const {stdout, stderr} = await succeed(join(folder, 'node_modules/.bin/bun'), ['main.mjs'], {cwd, database})
      expect([stdout, stderr]).toEqual(['42', ''])
    })
  })
})
