import {readdirSync} from 'node:fs'
import {expect, test} from 'vitest'
import {projectFolder, runCli} from '../support/index.js'
import {commands, createQueue} from './queue.js'

const task = {id: '1', key: 'mail', status: 'failed', argument: 'No', attempts: 1, lastError: 'No'}
const change = {changed: 1, refused: [], interrupted: false, dryRun: true}

/** Each command's arguments, and its JSON on a queue with one failed task and one schedule. */
const CASES = {
  cancel: ['--ids 1 --dry-run', change],
  doctor: ['', expect.arrayContaining([expect.objectContaining({check: 'schema', level: 'ok'})])],
  enqueue: ['mail', {ids: ['2'], key: 'mail', count: 1}],
  init: ['', {files: [{created: true}, {created: true}]}],
  'inspect abnormal': ['', []],
  'inspect errors': ['', [{pattern: 'No', count: 1, keys: ['mail'], example: {id: '1'}}]],
  'inspect failed': ['', [task]],
  'inspect task': ['1', {...task, history: [{event: 'failed'}], waiting: null}],
  'inspect tasks': ['', [task]],
  'inspect unsuccessful': ['', [task]],
  limit: ['mail --concurrency 2', {key: 'mail', concurrency: 2, override: {concurrency: 2}}],
  migrate: ['', {adopted: false}],
  pause: ['mail', {key: 'mail', paused: true, changed: true}],
  purge: ['--yes', {purged: 0, interrupted: false, dryRun: false}],
  rerun: ['--ids 1 --dry-run', change],
  restore: ['/dev/null', {restored: 0, present: 0, refused: [], interrupted: false, dryRun: false}],
  resume: ['mail', {key: 'mail', paused: false, changed: false}],
  'schedule list': ['', [{name: 'report', cron: '@yearly'}]],
  'schedule remove': ['report', {name: 'report'}],
  'schedule set': ['mail --cron @daily', {name: 'mail', source: 'operator'}],
  status: ['', {paused: false, keys: [{key: 'mail', counts: {failed: 1}}], workers: []}],
  'worker list': ['', []],
  'worker start': ['--until-empty', {succeeded: 0, failed: 0}],
}
const files = {'tasks/mail.js': 'export default () => {}'}
const wordsOf = (name) => `${name} ${CASES[name][0]} --json`.split(/ +/)

test('every command but help is among the cases', () => {
  const names = commands().map(({id}) => id.replaceAll(':', ' '))
  expect([...Object.keys(CASES), 'help'].sort()).toEqual(names.sort())
})

test.each(Object.keys(CASES))('%s --json prints one value and nothing else', async (name) => {
  const {manager, fail, cli} = await createQueue()
  await fail('mail', ['No'])
  await manager.setSchedule('report', {cron: '@yearly'})
  const {code, stdout} = await cli(wordsOf(name), {cwd: projectFolder(name === 'init' ? {} : files)})
  expect({code, json: JSON.parse(stdout)}).toMatchObject({code: 0, json: CASES[name][1]})
})

test.each(Object.keys(CASES).filter((name) => name !== 'init' && name !== 'migrate'))(
  '%s names the migration, and creates no database',
  async (name) => {
    const cwd = projectFolder(files)
    const before = readdirSync(cwd)
    const {code, stdout, stderr} = await runCli(wordsOf(name), {cwd})
    expect(code).toBe(1)
    expect(name === 'doctor' ? stdout : stderr).toContain('task-cli migrate')
    expect(readdirSync(cwd)).toEqual(before)
  },
)
