import {expect, test} from 'vitest'
import {
  describeEachDatabase,
  keys,
  startCli,
  startProxy,
  startTerminal,
  until,
  writeFiles,
} from '../../support/index.js'
import {groupSize, workerProject} from './support.js'

const files = {
  'tasks/held.sh': '#!/bin/sh\necho $$ >> started; until [ -e release ]; do sleep 0.05; done',
  'tasks/stubborn.sh': '#!/bin/sh\ntrap "" TERM; sleep 100 & sleep 100 & echo $$ > group; wait',
  'tasks/deaf.js': `import {writeFileSync} from 'node:fs'
    export default () => new Promise(() => { writeFileSync('deaf', '1'); setInterval(() => {}, 1000) })`,
  'tasks/quick.js': 'export default () => {}',
}

/** Waits until the stubborn task has started: three processes, all deaf to SIGTERM. */
async function stubbornGroup(written) {
  const group = Number(await written('group'))
  expect(groupSize(group)).toBe(3)
  return group
}

describeEachDatabase('stopping a worker', (kind) => {
  test('SIGTERM lets a task outlast the lease beside another worker, and takes no new one', async () => {
    const {manager, start, written, read, cwd} = await workerProject(kind, files)
    const id = await manager.run('held')
    const worker = start('--lease-timeout', '2s')
    await written('started')
    worker.kill('SIGTERM')
    await worker.waitForOutput('Stopping')
    const late = await manager.run('quick')
    const rival = start('--lease-timeout', '2s', '--keys', 'held')
    await rival.waitForOutput('Worker started')
    // The passing of time is what is tested: a rival may rescue after one lease of its own.
    await new Promise((resolve) => setTimeout(resolve, 4500))
    writeFiles(cwd, {release: ''})
    expect(await worker.exited).toMatchObject({code: 0, stdout: '1 succeeded, 0 failed\n'})
    expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', attempts: 1})
    expect(await manager.getTask(late)).toMatchObject({status: 'initialized', attempts: 0})
    expect(read('started').trim().split('\n')).toHaveLength(1)
  })

  test.each([
    ['--wait-timeout', ['--wait-timeout', '200ms'], undefined],
    ['a second signal', [], 'SIGINT'],
  ])('%s hands back tasks that ignore their signal, and ends their processes', async (_, flags, second) => {
    const {manager, start, written} = await workerProject(kind, files)
    const ids = [await manager.run('stubborn'), await manager.run('deaf')]
    const worker = start(...flags)
    const group = await stubbornGroup(written)
    await written('deaf')
    worker.kill('SIGTERM')
    await worker.waitForOutput('Stopping')
    if (second) worker.kill(second)
    expect(await worker.exited).toMatchObject({code: 0, stdout: '0 succeeded, 0 failed, 2 released\n'})
    expect(groupSize(group)).toBe(0)
    for (const id of ids) expect(await manager.getTask(id)).toMatchObject({status: 'initialized', retries: 0})
  })

  test("a cancel ends an executable's processes", async () => {
    const {manager, start, written} = await workerProject(kind, files)
    const id = await manager.run('stubborn')
    start('--lease-timeout', '3s')
    const group = await stubbornGroup(written)
    await manager.cancel({ids: [id]})
    await until(async () => (await manager.getTask(id)).status === 'cancelled')
    expect(groupSize(group)).toBe(0)
  })
})

test("a timeout ends an executable's processes, while the worker lives on", async () => {
  const {manager, start, written} = await workerProject('sqlite', {
    ...files,
    'task-cli.config.js': `export default {tasks: [{key: 'stubborn', timeout: '3s'}]}`,
  })
  const id = await manager.run('stubborn')
  const worker = start()
  const group = await stubbornGroup(written)
  await until(async () => (await manager.getTask(id)).status === 'failed')
  await until(() => groupSize(group) === 0)
  expect(worker.running).toBe(true)
})

test("SIGKILL of the worker ends its executables' processes too", async () => {
  const {manager, start, written} = await workerProject('sqlite', files)
  await manager.run('stubborn')
  const worker = start()
  const group = await stubbornGroup(written)
  worker.kill('SIGKILL')
  await until(() => groupSize(group) === 0)
})

test('Ctrl-C on a terminal spares a running executable', async () => {
  const {manager, written, cwd, database} = await workerProject('sqlite', files)
  await manager.run('held')
  const terminal = startTerminal(['worker', 'start', '--until-empty'], {cwd, database})
  await written('started')
  terminal.type(keys.ctrlC)
  await terminal.waitForScreen('Stopping')
  writeFiles(cwd, {release: ''})
  expect((await terminal.exited).code).toBe(0)
  expect(terminal.screen()).toContain('1 succeeded, 0 failed')
})

test("the config's signal stops the worker", async () => {
  const {manager, start} = await workerProject('sqlite', {
    'task-cli.config.js': `const stop = new AbortController()
      export default {signal: stop.signal, tasks: [{key: 'halt', handler: () => stop.abort()}]}`,
  })
  await manager.run('halt')
  expect((await start().exited).code).toBe(0)
})

describeEachDatabase(
  'stopping a worker whose database is silent',
  (kind) => {
    test('the process still exits', async () => {
      const {manager, written, cwd, database} = await workerProject(kind, files)
      await manager.run('deaf')
      const proxy = await startProxy(database.url)
      const worker = startCli(['worker', 'start', '--wait-timeout', '100ms'], {cwd, database: proxy})
      await written('deaf')
      proxy.stall()
      worker.kill('SIGTERM')
      const {signal, stdout} = await worker.exited
      expect(signal).toBeNull()
      expect(stdout).not.toContain('released')
    })
  },
  {only: ['postgres']},
)
