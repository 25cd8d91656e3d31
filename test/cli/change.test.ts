import {userInfo} from 'node:os'
import {describe, expect, test} from 'vitest'
import {describeEachDatabase, keys, projectFolder, startCli, until} from '../support/index.js'
import {createQueue, lines} from './queue.js'

describeEachDatabase('rerun', (kind) => {
  test('reports each id, and exits with 1 if any was not rerun', async () => {
    const {manager, fail, succeed, statusOf, cli} = await createQueue(kind)
    await fail('mail', ['a', 'b'])
    await succeed('mail')
    const {code, stdout} = await cli(['rerun', '--ids', '1-2', '3,99'])
    expect(code).toBe(1)
    expect(lines(stdout).sort()).toEqual([
      '1  rerun (was failed)',
      '2  rerun (was failed)',
      expect.stringMatching(/^3 {2}not rerun: .*succeeded/),
      expect.stringMatching(/^99 {2}not rerun: \w/),
      'Reran 2 failed tasks; 2 refused.',
    ])
    expect(await Promise.all(['1', '2', '3'].map(statusOf))).toEqual(['initialized', 'initialized', 'succeeded'])
    expect((await manager.getTask('1')).history.at(-1)).toMatchObject({
      event: 'rerun',
      actor: expect.stringContaining(userInfo().username),
    })

    const forced = await cli(['rerun', '--ids', '3', '--force', '--actor', 'night shift', '--json'])
    expect(forced.code).toBe(0)
    expect(forced.json()).toEqual({
      changed: 1,
      refused: [],
      interrupted: false,
      dryRun: false,
      tasks: [{id: '3', changed: true, status: 'succeeded'}],
    })
    expect((await cli(['inspect', 'task', '3'])).stdout).toContain('rerun by night shift')
  })

  test('by filter it needs --yes without a terminal, and --spread spaces the tasks out', async () => {
    const {manager, fail, cli} = await createQueue(kind)
    await fail('mail', ['a', 'b', 'c', 'd'])
    await fail('other', ['e'])
    const args = ['rerun', '--key', 'mail', '--spread', '4h']
    expect(await cli(args)).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringMatching(/rerun 4 failed tasks.*--yes/),
    })
    expect(await cli([...args, '--dry-run'])).toMatchObject({code: 0, stdout: 'Would rerun 4 failed tasks over 4h.\n'})
    expect(await manager.countTasks({status: 'failed'})).toBe(5)

    expect(await cli([...args, '--yes'])).toMatchObject({code: 0, stdout: 'Reran 4 failed tasks over 4h.\n'})
    const {tasks} = await manager.listTasks({key: 'mail'})
    const hours = tasks.map(({runAt}) =>
      Math.abs(Math.round(((runAt?.getTime() ?? Date.now()) - Date.now()) / 3_600_000)),
    )
    expect(hours.sort()).toEqual([0, 1, 2, 3])
    expect(await manager.countTasks({status: 'failed'})).toBe(1)
  })

  test('takes ids from a pipe, where none means none', async () => {
    const {manager, fail, shell} = await createQueue(kind)
    await fail('mail', ['Timeout', 'Refused', 'Timeout'])
    const pipe = (error) => shell(`task-cli inspect failed --error ${error} --format ids | task-cli rerun --ids -`)
    expect(await pipe('nothing')).toMatchObject({code: 0, stdout: 'Reran no tasks.\n'})
    expect((await pipe('timeout')).code).toBe(0)
    expect((await manager.listTasks({status: 'failed'})).tasks).toMatchObject([{id: '2'}])
  })

  test('given the groups of inspect errors as ids, it names a flag that works', async () => {
    const {manager, fail, shell, cli} = await createQueue(kind)
    await fail('mail', ['Timeout'])
    const {code, stderr} = await shell('task-cli inspect errors --format ids | task-cli rerun --ids -')
    expect(code).toBe(2)
    const [advice] = /--error-group [\da-f]{8}/.exec(stderr)
    await cli(['rerun', ...advice.split(' '), '--yes'])
    expect(await manager.countTasks({status: 'failed'})).toBe(0)
  })

  test('--argument is stored as it was typed', async () => {
    const {manager, fail, cli} = await createQueue(kind)
    const [id] = await fail('mail', ['Bad address'])
    const argument = '{"account": 12345678901234567890}'
    expect((await cli(['rerun', '--ids', id, '--argument', argument])).code).toBe(0)
    expect(await manager.getTask(id)).toMatchObject({status: 'initialized', argumentText: argument})
  })

  test('Ctrl-C says exactly how far it got', async () => {
    const {database, manager} = await createQueue(kind)
    await manager.runMany('mail', Array(20_000).fill(0))
    await database.query("update tasks set task_status = 'failed'")
    const rerun = startCli(['rerun', '--ids', '1-20000'], {database})
    await rerun.waitForOutput('rerun (was failed)')
    rerun.kill('SIGINT')
    const {code, stdout, stderr} = await rerun.exited
    expect(code).toBe(130)
    expect(stderr).toContain('Interrupted')
    const changed = await manager.countTasks({status: 'initialized'})
    expect(changed).toBeLessThan(20_000)
    expect(lines(stdout).at(-1)).toBe(`Reran ${changed.toLocaleString('en')} failed tasks.`)
  })
})

test("a corrected or scheduled argument has to fit the task's schema, where that loads", async () => {
  const {manager, fail, cli} = await createQueue()
  const [id] = await fail('mail', ['Bad address'])
  const source = `import {z} from 'zod'
    export default {key: 'mail', argument: z.object({to: z.email()}), handler() {}}`
  const cwd = projectFolder({'tasks/mail.js': source}, {packages: ['zod']})
  const refusal = {code: 2, stderr: expect.stringContaining('does not fit its schema: to:')}
  const rerun = ['rerun', '--ids', id, '--argument', '{"to":"nobody"}']
  expect(await cli(rerun, {cwd})).toMatchObject(refusal)
  expect(await cli(['schedule', 'set', 'mail', '--cron', '@daily', '--argument', '{}'], {cwd})).toMatchObject(refusal)
  expect(await manager.getTask(id)).toMatchObject({status: 'failed', argument: 'Bad address'})
  expect(await manager.listSchedules()).toEqual([])

  const broken = projectFolder({'tasks/mail.js': "import 'not-installed'"})
  expect(await cli(rerun, {cwd: broken})).toMatchObject({code: 0, stderr: expect.stringContaining('was not checked')})
  expect((await cli(['inspect', 'task', id])).stdout).toMatch(/rerun by .*\n.*it had been: "Bad address"/)
})

describeEachDatabase('cancel', (kind) => {
  test('ends waiting and running tasks, and takes failed ones only when they are named', async () => {
    const {manager, fail, startWorker, statusOf, cli} = await createQueue(kind)
    const [failed] = await fail('slow', ['No'])
    const later = await manager.run('slow', 1, {delay: '1h'})
    const running = await manager.run('slow', 2)
    const handler = (_, {signal}) => new Promise((_resolve, reject) => signal.addEventListener('abort', reject))
    await startWorker([{key: 'slow', handler}], {leaseTimeout: '3s'})
    await until(async () => (await statusOf(running)) === 'running')

    const {code, stdout, stderr} = await cli(['cancel', '--key', 'slow', '--yes'])
    expect(code).toBe(0)
    expect(stdout).toMatch(/^Cancelled 2 tasks \(1 (scheduled, 1 running|running, 1 scheduled)\)/)
    expect(stderr).toContain('heartbeat')
    await until(async () => (await statusOf(running)) === 'cancelled')
    expect([await statusOf(later), await statusOf(failed)]).toEqual(['cancelled', 'failed'])

    const again = await cli(['cancel', '--ids', failed, later, '--json'])
    expect(again.code).toBe(1)
    expect(again.json()).toMatchObject({changed: 1, refused: [{id: later, status: 'cancelled'}]})
    expect(await statusOf(failed)).toBe('cancelled')
    expect((await cli(['inspect', 'task', later])).stdout).toContain(`cancelled by ${userInfo().username}@`)
  })
})

describeEachDatabase('the picker', (kind) => {
  test('reruns the chosen cause after a question', async () => {
    const {manager, fail, terminal} = await createQueue(kind)
    await fail('mail', ['Timeout 1', 'Timeout 2', 'Timeout 3', 'Refused 4', 'Refused 5'])
    const shown = terminal(['rerun'])
    await shown.waitForScreen(/3 {2}mail: Timeout <n>\n +2 {2}mail: Refused <n>/)
    shown.type(keys.down + keys.enter)
    await shown.waitForScreen('Rerun 2 failed tasks? (y/N)')
    shown.type(`y${keys.enter}`)
    expect((await shown.exited).code).toBe(0)
    expect(shown.screen()).toContain('Reran 2 failed tasks.')
    expect(await manager.countTasks({status: 'initialized', error: 'Refused'})).toBe(2)
    expect(await manager.countTasks({status: 'failed'})).toBe(3)
  })
})

describe('on a terminal', () => {
  test('the picker takes single tasks', async () => {
    const {manager, fail, terminal} = await createQueue()
    await fail('mail', ['Timeout 1', 'Timeout 2'])
    const shown = terminal(['rerun'])
    await shown.waitForScreen('one by one')
    shown.type(keys.down + keys.enter)
    const [, id] = await shown.waitForScreen(/Which ones\?.*\n\D*(\d) {2}mail/)
    shown.type(` ${keys.enter}`)
    expect((await shown.exited).code).toBe(0)
    expect((await manager.listTasks({status: 'initialized'})).tasks).toMatchObject([{id}])
  })

  test('a mass rerun offers --spread before its question', async () => {
    const {database, manager, terminal} = await createQueue()
    await manager.runMany('mail', Array(1000).fill(0))
    await database.query("update tasks set task_status = 'failed'")
    await terminal(['rerun', '--status', 'failed']).waitForScreen(/--spread 10m\.\n.*Rerun 1,000 failed tasks\?/)
  })

  test.each([
    ['Enter', keys.enter, 1],
    ['Ctrl-C', keys.ctrlC, 130],
  ])('%s at the question changes nothing', async (_, key, code) => {
    const {fail, statusOf, terminal} = await createQueue()
    const [id] = await fail('mail', ['No'])
    const shown = terminal(['rerun', '--status', 'failed'])
    await shown.waitForScreen('Rerun 1 failed task?')
    shown.type(key)
    expect((await shown.exited).code).toBe(code)
    expect(shown.screen()).toMatch(/Nothing was changed\.$/)
    expect(await statusOf(id)).toBe('failed')
  })
})
