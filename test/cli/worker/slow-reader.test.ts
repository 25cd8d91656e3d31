import {join} from 'node:path'
import {expect, test} from 'vitest'
import {packageRoot, startProcess, until, writeFiles} from '../../support/index.js'
import {isRunning, logLines, workerProject} from './support.js'

// The child process inherits stderr, which makes the pipe blocking.
const files = {
  'tasks/chatty.js': `import {execSync} from 'node:child_process'
    import {writeFileSync} from 'node:fs'
    execSync('true', {stdio: 'inherit'})
    export default ({lines, size, end}, task) => {
      writeFileSync('pid', String(process.pid))
      for (let line = 0; line < lines; line++) task.logger.info({line}, 'é'.repeat(size / 2))
      if (end === 'fail') throw new Error('after the flood')
      if (end === 'crash') return new Promise(() => setImmediate(() => { throw new Error('boom') }))
    }`,
}

/** Runs one task on a worker whose log is not read until `read` is called. */
async function withStalledReader(argument, ...flags) {
  const {manager, cwd, database, written} = await workerProject('sqlite', files)
  const id = await manager.run('chatty', argument)
  const script = '{ "$@" 2>&1 >/dev/null; echo $? > code; } | { until [ -e read ]; do sleep 0.02; done; cat; }'
  const command = [process.execPath, join(packageRoot, 'bin/run.js'), 'worker', 'start', ...flags]
  const pipeline = startProcess('sh', ['-c', script, 'sh', ...command], {cwd, database})
  return {
    written,
    reaches: (status) => until(async () => (await manager.getTask(id)).status === status),
    /** If `stopAt` is given, the worker is stopped once that text has been read. */
    async read(stopAt?: string) {
      writeFiles(cwd, {read: ''})
      if (stopAt) {
        await pipeline.waitForOutput(stopAt)
        process.kill(Number(await written('pid')), 'SIGTERM')
      }
      return logLines((await pipeline.exited).stdout)
    },
  }
}

const numbersIn = (log) => log.flatMap(({line}) => line ?? [])
const range = (length) => Array.from({length}, (_, index) => index)

test('tasks finish while nobody reads the log, and the exit waits until every line is read', async () => {
  const {reaches, read} = await withStalledReader({lines: 5000, size: 200}, '--until-empty')
  await reaches('succeeded')
  const log = await read()
  expect(numbersIn(log)).toEqual(range(5000))
  expect(log.at(-1).msg).toBe('Worker stopped')
})

test('past 16 MiB lines are dropped and counted, but errors are kept', async () => {
  const {reaches, read} = await withStalledReader({lines: 200, size: 100_000, end: 'fail'})
  await reaches('failed')
  const log = await read('dropped')
  const kept = numbersIn(log)
  expect(kept).toEqual(range(kept.length))
  // 168 lines fill the queue. One more waits to join it, and the pipe itself takes part of one.
  expect(kept.length).toBeOneOf([168, 169, 170])
  expect(log).toContainEqual(expect.objectContaining({level: 'error', error: 'after the flood'}))
  expect(log.find(({msg}) => msg.includes('dropped')).lines).toBe(200 - kept.length)
})

test('a reader that never reads does not hold up a stop', async () => {
  const {reaches, written} = await withStalledReader({lines: 5000, size: 200})
  await reaches('succeeded')
  const pid = Number(await written('pid'))
  process.kill(pid, 'SIGTERM')
  await until(() => !isRunning(pid))
  expect(await written('code')).toBe('0\n')
})

test('a crash writes the lines that were still queued', async () => {
  const log = await (await withStalledReader({lines: 2000, size: 200, end: 'crash'})).read()
  expect(numbersIn(log)).toEqual(range(2000))
  expect(log.at(-1)).toMatchObject({error: 'boom'})
})
