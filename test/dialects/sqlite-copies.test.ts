import {cpSync, readFileSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {expect, it} from 'vitest'
import {packageRoot, projectFolder, runCli, runNode, startCli} from '../support/index.js'

const installed = join(packageRoot, 'node_modules')
/** Where the copy finds what it depends on. */
const env = {NODE_PATH: installed}

/** A project with a better-sqlite3 of its own, as npm leaves it where the project wants another version than ours. */
function projectWithCopy(files: Record<string, string>) {
  const cwd = projectFolder(files)
  const filter = (path: string) => !/[\\/](deps|src|obj(\.target)?)$/.test(path.slice(installed.length))
  cpSync(join(installed, 'better-sqlite3'), join(cwd, 'node_modules/better-sqlite3'), {recursive: true, filter})
  return cwd
}

it('loses no task when a handler opens and closes the file with its own copy of the driver', async () => {
  const cwd = projectWithCopy({
    'tasks/look.js': `export default async () => {
      const {default: Sqlite} = await import('better-sqlite3')
      const own = new Sqlite('tasks.db')
      own.prepare('select count(*) from tasks').get()
      own.close()
    }`,
  })
  const cli = (...args: string[]) => runCli([...args, '--database', 'tasks.db'], {cwd, env})
  await cli('migrate')
  startCli(['worker', 'start', '--database', 'tasks.db', '--scan-interval', '50ms'], {cwd, env})

  for (let round = 0; round < 3; round++) {
    expect(await cli('enqueue', 'look', '--wait', '--timeout', '20s')).toMatchObject({code: 0})
  }

  expect((await cli('inspect', 'tasks', '--status', 'succeeded', '--json')).json()).toHaveLength(3)
})

const APPLICATION = `import Sqlite from 'better-sqlite3'
  import {TaskManager} from 'task-cli'
  const manager = new TaskManager({database: 'tasks.db', leaseTimeout: '1s'})
  await manager.migrate()
  await manager.start()
  const own = new Sqlite('tasks.db')
  const beat = own.prepare('select * from tasks_workers')
  const first = JSON.stringify(beat.get())
  // While this loop blocks, only the heartbeat's thread can change the row.
  while (JSON.stringify(beat.get()) === first);
  console.log(process.report.getReport().sharedObjects.filter((path) => /better.sqlite3/.test(path)).join())
  await manager.stop()`

it("uses the application's copy alone, on the heartbeat's thread too", async () => {
  const cwd = projectWithCopy({'app.js': APPLICATION})

  const {code, stdout} = await runNode('app.js', {cwd, env})

  expect({code, loaded: stdout.trim().split(',')}).toEqual({code: 0, loaded: [expect.stringContaining(cwd)]})
})

it('refuses a copy that is too old, and does not load a second', async () => {
  const cwd = projectWithCopy({'app.js': APPLICATION})
  const manifest = join(cwd, 'node_modules/better-sqlite3/package.json')
  writeFileSync(manifest, JSON.stringify({...JSON.parse(readFileSync(manifest, 'utf8')), version: '7.4.0'}))

  expect(await runNode('app.js', {cwd, env})).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/7\.4\.0.*too old/),
  })
})
