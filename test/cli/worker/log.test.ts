import {expect, test} from 'vitest'
import {startTerminal} from '../../support/index.js'
import {logLines, workerProject} from './support.js'

const hostile = '\x1b[2J\x1b]0;title\x07\x9b31m\u202e%s\n12:00:00 INFO  forged'
const files = {
  'tasks/greet.js': `export default (text, task) => task.logger.info({level: 'mine', text}, text)`,
  'tasks/fail.js': 'export default (text) => { throw new Error(text) }',
}

async function project() {
  const made = await workerProject('sqlite', files)
  await made.manager.run('greet', hostile)
  await made.manager.run('fail', hostile)
  return made
}

test('a pipe gets JSON lines in which text stays text', async () => {
  const {stderr} = await (await project()).drain()
  expect(stderr.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u)
  const lines = logLines(stderr)
  expect(lines[0]).toMatchObject({level: 'info', msg: 'Worker started', keys: ['fail', 'greet'], table: 'tasks'})
  expect(lines).toContainEqual(expect.objectContaining({level: 'info', id: '1', msg: hostile, _level: 'mine'}))
  expect(lines).toContainEqual(expect.objectContaining({level: 'error', id: '2', key: 'fail', error: hostile}))
  expect(lines.filter(({level}) => level === 'debug')).toEqual([])
})

test('a terminal gets lines to read, which a task can neither erase nor forge', async () => {
  const {cwd, database} = await project()
  const terminal = startTerminal(['worker', 'start', '--until-empty'], {cwd, database, columns: 300})
  await terminal.exited
  const screen = terminal.screen()
  expect(screen).toMatch(/^\d\d:\d\d:\d\d INFO {2}Worker started/)
  expect(screen).toContain('greet #1  \\u001b[2J')
  expect(screen).toMatch(
    /ERROR fail #2 .*\dm?s.*\n {4}Error: \\u001b\[2J.*\n {4}12:00:00 INFO {2}forged\n +at .*fail\.js/,
  )
  expect(screen).not.toMatch(/^12:00:00 INFO {2}forged/m)
})

test('--log-level debug shows SQL, and error hides the rest', async () => {
  const debug = logLines((await (await project()).drain('--log-level', 'debug')).stderr)
  expect(JSON.stringify(debug.filter(({level}) => level === 'debug'))).toMatch(/update .*tasks/i)
  const errors = logLines((await (await project()).drain('--log-level', 'error')).stderr)
  expect(errors).toMatchObject([{level: 'error', id: '2'}])
})

test("the config's loggerFactory takes every line", async () => {
  const {drain} = await workerProject('sqlite', {
    ...files,
    'task-cli.config.js': `const say = (_, message) => console.error('own: ' + message)
      export default {loggerFactory: () => ({debug() {}, info: say, warn: say, error: say})}`,
  })
  expect((await drain()).stderr).toBe('own: Worker started\nown: Worker stopped\n')
})
