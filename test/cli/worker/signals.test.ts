import {execFileSync, spawnSync} from 'node:child_process'
import {once} from 'node:events'
import {createServer} from 'node:net'
import {join} from 'node:path'
import {describe, expect, onTestFinished, test} from 'vitest'
import {packageRoot, projectFolder, startCli, startProcess, until, writeFiles} from '../../support/index.js'
import {isRunning, workerProject} from './support.js'

const NOTHING_DONE = {code: 0, stdout: '0 succeeded, 0 failed\n'}
const ok = 'export default () => {}'

function childrenOf(parent) {
  const lines = execFileSync('ps', ['-A', '-o', 'pid=', '-o', 'ppid='], {encoding: 'utf8'}).trim().split('\n')
  return lines
    .map((line) => line.trim().split(/\s+/).map(Number))
    .flatMap(([pid, ppid]) => (ppid === parent ? pid : []))
}

describe('a deploy fails no task', () => {
  const wait = 'while :; do sleep 0.05; done'
  const files = {
    'tasks/killed.sh': '#!/bin/sh\necho $$ > killed; exec sleep 100',
    'tasks/shell.sh': `#!/bin/sh\ntrap "exit 143" TERM; trap "exit 130" INT; echo $$ > shell; ${wait}`,
    'tasks/spawns.js': `import {execFile} from 'node:child_process'
      import {promisify} from 'node:util'
      export default () => promisify(execFile)('sh', ['-c', 'echo $$ > spawns; exec sleep 100'])`,
    'tasks/catches.sh': `#!/bin/sh\ntrap "exit 255" TERM; echo $$ > catches; ${wait}`,
    'tasks/fails.sh': '#!/bin/sh\necho $$ > fails; until [ -e release ]; do sleep 0.05; done; exit 3',
  }

  async function busyWorker(keys) {
    const {manager, start, written, cwd} = await workerProject('sqlite', files)
    const ids = await Promise.all(keys.map((key) => manager.run(key)))
    const worker = start()
    const programs = (await Promise.all(keys.map(written))).map(Number)
    return {worker, programs, cwd, tasks: () => Promise.all(ids.map((id) => manager.getTask(id)))}
  }

  const handedBack = {status: 'initialized', attempts: 1, retries: 0, lastError: null}

  test.each([
    ['SIGTERM', 'worker'],
    ['SIGTERM', 'programs'],
    ['SIGINT', 'programs'],
    ['SIGHUP', 'worker'],
  ])('if %s reaches the worker and its programs, the %s first', async (signal, first) => {
    const {worker, programs, tasks} = await busyWorker(['killed', 'shell', 'spawns'])
    if (first === 'worker') {
      worker.kill(signal)
      await worker.waitForOutput('Stopping')
    }
    for (const pid of programs) process.kill(pid, signal)
    if (first === 'programs') {
      await until(() => !isRunning(programs[0]))
      worker.kill(signal)
    }
    expect((await worker.exited).code).toBe(0)
    expect(await tasks()).toMatchObject([handedBack, handedBack, handedBack])
  })

  test('if every process is signalled, whatever code a program then exits with', async () => {
    const {worker, tasks} = await busyWorker(['catches'])
    spawnSync('sh', ['-c', 'kill "$@"', 'sh', ...[worker.pid, ...childrenOf(worker.pid)].map(String)])
    expect((await worker.exited).code).toBe(0)
    expect(await tasks()).toMatchObject([handedBack])
  })

  test('but a program that is killed with no stop still fails', async () => {
    const {programs, tasks} = await busyWorker(['killed'])
    process.kill(programs[0], 'SIGTERM')
    await until(async () => (await tasks())[0].status === 'failed')
    expect((await tasks())[0].lastError).toContain('Killed by SIGTERM')
  })

  test('and so does a program that fails by itself during a stop', async () => {
    const {worker, cwd} = await busyWorker(['fails'])
    worker.kill('SIGTERM')
    await worker.waitForOutput('Stopping')
    writeFiles(cwd, {release: ''})
    expect(await worker.exited).toMatchObject({code: 0, stdout: '0 succeeded, 1 failed\n'})
  })
})

describe('a stop during start-up', () => {
  const loading = `import {existsSync, writeFileSync} from 'node:fs'
    process.on('SIGTERM', () => {})
    writeFileSync('loading', '1')`
  const neverLoads = `${loading}; await new Promise(() => setInterval(() => {}, 1000))`

  test.each([
    ['the config file loads', {'task-cli.config.js': neverLoads, 'tasks/job.js': ok}],
    ['a task file loads', {'tasks/job.js': neverLoads}],
    ['a task file blocks the event loop', {'tasks/job.js': `${loading}; while (!existsSync('release')); ${ok}`}],
  ])('claims nothing while %s', async (_, files) => {
    const {manager, start, written, cwd} = await workerProject('sqlite', files)
    const id = await manager.run('job')
    const worker = start()
    await written('loading')
    worker.kill('SIGTERM')
    writeFiles(cwd, {release: ''})
    expect(await worker.exited).toMatchObject(NOTHING_DONE)
    expect(await manager.getTask(id)).toMatchObject({status: 'initialized', attempts: 0})
  })

  test.each(['postgres', 'mysql'])('does not wait for a %s server that is silent', async (scheme) => {
    const server = createServer()
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close())
    const database = `${scheme}://ann@127.0.0.1:${server.address().port}/app`
    const worker = startCli(['worker', 'start'], {cwd: projectFolder({'tasks/job.js': ok}), database})
    const [socket] = await once(server, 'connection')
    socket.on('error', () => {}).resume()
    worker.kill('SIGTERM')
    expect(await worker.exited).toMatchObject(NOTHING_DONE)
  })

  const namespace = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child']
  test.runIf(spawnSync('unshare', [...namespace, 'true']).status === 0).each([
    [['worker', 'start'], 0],
    [['migrate'], 143],
  ])('ends %j as process 1', async (args, code) => {
    const config = neverLoads.replace(/process\.on.*/, '')
    const {written, cwd, database} = await workerProject('sqlite', {'task-cli.config.js': config})
    const command = [process.execPath, join(packageRoot, 'bin/run.js'), ...args]
    const container = startProcess('unshare', [...namespace, ...command], {cwd, database})
    await written('loading')
    process.kill(childrenOf(container.pid)[0], 'SIGTERM')
    expect((await container.exited).code).toBe(code)
  })
})

test("SIGHUP is left to the application's own listener", async () => {
  const {manager, start} = await workerProject('sqlite', {
    'tasks/job.js': `process.on('SIGHUP', () => console.log('reloaded')); ${ok}`,
  })
  const worker = start()
  await worker.waitForOutput('Worker started')
  worker.kill('SIGHUP')
  await worker.waitForOutput('reloaded')
  await manager.run('job')
  await worker.waitForOutput('Task succeeded')
  expect(worker.stderr).not.toContain('Stopping')
})
