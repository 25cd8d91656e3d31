import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {createDatabase, describeEachDatabase, projectFolder, quietLogger, startCli, until} from '../support/index.js'
import {builtRelease} from '../support/release.js'
import {projectFiles, startTraffic} from './traffic.js'

/** One version's command line, in a project that has that version installed. */
function deploy(start, cwd, database, traffic) {
  async function cli(...args) {
    const result = await start([...args, '--json'], {cwd, database, input: ''}).exited
    expect(result.code, `${args.join(' ')}\n${result.stdout}${result.stderr}`).toBe(0)
    return result.json()
  }

  /** Returns the call that stops the worker, and checks that nothing went wrong in it. */
  function startWorker(name) {
    const env = {WORKER: name, STARTS: traffic.startsFile}
    const worker = start(['worker', 'start', '--json', '--log-level', 'warn'], {cwd, database, env})
    return async () => {
      worker.kill('SIGTERM')
      const {code, stderr, json} = await worker.exited
      const complaints = stderr.split('\n').filter((line) => line && !line.includes('Planned failure'))
      expect({code, complaints}, name).toEqual({code: 0, complaints: []})
      expect(json(), name).toMatchObject({stale: 0, rescued: 0})
    }
  }

  return {cli, startWorker}
}

/** Does an operator's work with one version's commands, on tasks that `other`, a manager of the other version, shares. */
async function operate({cli}, other) {
  const [id] = (await cli('enqueue', 'rerun', '--argument', '{}')).ids
  await until(async () => (await other.getTask(id)).status === 'failed')
  expect(await cli('inspect', 'failed')).toMatchObject([{id, lastError: expect.stringContaining('Planned failure')}])
  expect(await cli('rerun', '--ids', id, '--yes')).toMatchObject({changed: 1})
  await other.waitFor(id)

  const later = await other.run('plain', {}, {delay: '1h', uniqueKey: 'later'})
  expect(await cli('enqueue', 'plain', '--argument', '{}', '--unique-key', 'later')).toMatchObject({ids: [later]})
  expect(await cli('cancel', '--ids', later, '--yes')).toMatchObject({changed: 1})
  expect(await cli('purge', '--status', 'cancelled', '--older-than', '0s', '--yes')).toMatchObject({purged: 1})
  expect((await cli('status')).workers.filter(({alive}) => alive)).toHaveLength(2)
  return {id, key: 'rerun'}
}

async function expectEachRanOnce(database, tasks, starts) {
  const idsOf = (list) => list.map(({id}) => String(id))
  const rows = await database.query("select id from tasks where task_status = 'succeeded'")
  expect(idsOf(rows).sort()).toEqual(idsOf(tasks).sort())

  // Two keys fail attempt 1 on purpose. A stopping worker can hand that attempt back before the handler starts.
  const ranAttemptOne = new Set(idsOf(starts.filter(({attempt}) => attempt === 1)))
  const failedOnce = tasks.filter(({id, key}) => ['retried', 'rerun'].includes(key) && ranAttemptOne.has(id))
  expect(idsOf(starts).sort()).toEqual(idsOf([...tasks, ...failedOnce]).sort())

  const ledger = await database.query('select task_id as id from ledger')
  expect(idsOf(ledger).sort()).toEqual(idsOf(tasks.filter(({key}) => key === 'booked')).sort())

  for (const name of new Set(tasks.flatMap(({line}) => line ?? []))) {
    const inLine = (list) => idsOf(list.filter(({line}) => line === name))
    expect(inLine(starts), name).toEqual(inLine(tasks))
  }
}

describeEachDatabase('a rolling deploy from 0.1.0', (kind) => {
  test('loses no task and runs none twice, through `migrate` and a rollback', {timeout: 240_000}, async (context) => {
    const release = await builtRelease(context)
    const database = await createDatabase(kind)
    const oldManager = await release.createManager(database)
    await database.query('create table ledger (task_id bigint)')
    const enqueuers = new Map([['old', oldManager]])
    const traffic = startTraffic(enqueuers)
    const old = deploy(release.startCli, release.projectFolder(projectFiles), database, traffic)
    const current = deploy(startCli, projectFolder(projectFiles), database, traffic)
    const stopOld = old.startWorker('old')
    await traffic.reaches('old')

    // The new code arrives before its migration.
    const newManager = new TaskManager({database: database.url, loggerFactory: () => quietLogger})
    onTestFinished(() => newManager.stop())
    enqueuers.set('new', newManager)
    const stopNew = current.startWorker('new')
    await traffic.reaches('old', 'new')
    const operated = [await operate(current, oldManager)]

    await Promise.all([current.cli('migrate'), old.cli('status')])
    expect(await current.cli('migrate', '--check')).toMatchObject({upToDate: true})
    await traffic.reaches('old', 'new')
    operated.push(await operate(old, newManager))
    await stopOld()
    await traffic.reaches('new')

    // The rollback: 0.1.0 starts afresh on the migrated table, with its own `migrate` first, as a deploy would.
    expect(await old.cli('migrate')).toMatchObject({from: 1, to: 1})
    const stopRolledBack = old.startWorker('rolled back')
    enqueuers.set('old', await release.createManager(database))
    await traffic.reaches('new', 'rolled back')
    enqueuers.delete('new')
    await stopNew()
    await traffic.reaches('rolled back')

    const tasks = [...(await traffic.finish()), ...operated]
    const unfinished = "select id from tasks where task_status in ('scheduled', 'initialized', 'running')"
    await until(async () => (await database.query(unfinished)).length === 0, 'every task to end')
    const findings = await old.cli('doctor')
    expect(findings.filter(({check}) => ['schema', 'indexes'].includes(check))).toMatchObject([
      {level: 'ok'},
      {level: 'ok'},
    ])
    await stopRolledBack()
    await expectEachRanOnce(database, tasks, traffic.starts())
    // Nothing that 0.1.0 did has undone the migration.
    expect(await current.cli('migrate', '--check')).toMatchObject({upToDate: true})
  })
})
