import {readFileSync} from 'node:fs'
import {join} from 'node:path'
import {sql} from 'kysely'
import {describe, expect, inject, it, onTestFinished} from 'vitest'
import {createDatabase, createManager, packageRoot, projectFolder, runCli, until} from '../support/index.js'
import {findPgBouncer, startPgBouncer} from '../support/pgbouncer.js'
import {allSucceed, createQueue, nulls, startWorker} from './support.js'

const POOL_SIZE = 4

const STATE = sql<{pid: number}>`
  select pg_backend_pid() as pid,
    (select count(*) from pg_settings where source = 'session' and name not in ('application_name', 'client_encoding')) as settings,
    (select count(*) from pg_prepared_statements) as statements,
    (select count(*) from pg_listening_channels()) as channels,
    (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks`

async function pool({url}: {url: string}) {
  const bouncer = await startPgBouncer(url, {poolSize: POOL_SIZE})
  onTestFinished(bouncer.stop)
  return bouncer
}

describe.runIf(inject('kinds').includes('postgres') && findPgBouncer())(
  'behind PgBouncer in transaction mode (postgres)',
  () => {
    it('every command works', {timeout: 400_000}, async () => {
      const database = await pool(await createDatabase('postgres'))
      const cwd = projectFolder({
        'tasks/good.js': 'export default () => "done"',
        'tasks/bad.js': 'export default () => { throw new Error("No luck.") }',
      })
      const untried = new Set(
        Object.keys(JSON.parse(readFileSync(join(packageRoot, 'oclif.manifest.json'), 'utf8')).commands),
      )
      async function run(command: string, ...args: string[]) {
        untried.delete(command.replace(' ', ':'))
        const {code, stdout, stderr} = await runCli([...command.split(' '), ...args, '--json'], {database, cwd})
        expect(code, `${command}: ${stdout}${stderr}`).toBe(0)
        return stdout
      }

      await run('migrate')
      await run('enqueue', 'good', '--unique-key', 'one')
      await run('enqueue', 'bad', '--order-key', 'line')
      await run('pause', 'good')
      await run('resume', 'good')
      await run('limit', 'good', '--concurrency', '1')
      await run('schedule set', 'good', '--cron', '0 0 29 2 *')
      expect(await run('schedule list')).toContain('0 0 29 2 *')
      await run('schedule remove', 'good')
      await run('worker start', '--until-empty')
      expect(await run('inspect task', '1')).toContain('done')
      for (const list of ['tasks', 'failed', 'unsuccessful', 'errors']) {
        expect(await run(`inspect ${list}`)).toContain('No luck.')
      }
      for (const command of ['inspect abnormal', 'worker list']) expect(JSON.parse(await run(command))).toEqual([])
      await run('rerun', '--ids', '2')
      await run('cancel', '--ids', '2')
      const purge = await run('purge', '--older-than', '0s', '--yes', '--archive', 'archive.jsonl')
      expect(JSON.parse(purge)).toMatchObject({purged: 1})
      await run('restore', 'archive.jsonl')
      expect(await run('inspect task', '1')).toContain('done')
      await run('status')
      await run('doctor')

      // These two never connect.
      expect([...untried].sort()).toEqual(['help', 'init'])
    })

    it('workers run, commit and rescue tasks, and leave no state on the shared connections', async () => {
      const {database} = await createQueue('postgres')
      const bouncer = await pool(database)
      const manager = await createManager(bouncer)
      const victim = await startWorker(bouncer)
      await victim.sees('started', {id: await manager.run('hold', 'commit')})
      victim.child.kill('SIGKILL')
      const workers = await Promise.all([1, 2].map(() => startWorker(bouncer, {leaseTimeout: 3000, poolSize: 5})))
      for (const worker of workers) await worker.call('proceed')

      await manager.runMany('commit', nulls(100))
      await manager.runMany('limited', nulls(10))
      await manager.runMany('quick', nulls(10), {orderKey: 'line', delay: 50})
      for (const worker of workers) await worker.call('runInTransaction', 'commit')

      await allSucceed(database, 123)
      expect(await database.query('select count(*) as n from ledger')).toEqual([{n: 103}])
      for (const worker of workers) await worker.call('stop')
      expect(workers.flatMap((worker) => worker.seen('log', {level: 'error'}))).toEqual([])
      const visited = new Set<unknown>()
      const stranger = await createManager(bouncer)
      await until(async () => {
        const {rows} = await stranger.transaction((tx) => STATE.execute(tx))
        expect(rows).toMatchObject([{settings: '0', statements: '0', channels: '0', locks: '0'}])
        return visited.add(rows[0]?.pid).size === POOL_SIZE
      })
    })
  },
)
