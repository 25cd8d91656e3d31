import {join} from 'node:path'
import {TaskManager} from 'task-cli'
import {expect, onTestFinished, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, gate, runNode, until} from '../support/index.js'
import {setups} from './setups.js'
import {createApp, NO_SCANS} from './support.js'

const AWKWARD = ["it's", '"q" \\ \\\\', '? ?? $1 $$ :name @x', '; -- /* returning', '😀 é 中', '\0 \ud800', '']
const undo = new Error('Undo it')
const isSettled = (promise: Promise<unknown>) => promise.catch((error) => error)

for (const [name, setup] of Object.entries(setups)) {
  const declare = (kind) => {
    /** Runs steps in the ORM's own transaction or savepoint. A synchronous ORM cannot await between them. */
    const inSteps = async (open, ...steps) =>
      open(
        setup.isSynchronous
          ? (tx) => void steps.map((step) => step(tx))
          : async (tx) => {
              for (const step of steps) await step(tx)
            },
      )
    const fail = () => {
      throw undo
    }

    test("a task commits and rolls back with the ORM's own transaction and savepoint", async () => {
      const {manager, orm, ledger, keys} = await createApp(name, kind)
      const write = (id) => (tx) => orm.insert(tx, id)
      const enqueue = (key) => (tx) => manager.runWithTx(tx, key)
      await inSteps(orm.transaction, write(1), enqueue('kept'))
      await expect(inSteps(orm.transaction, write(2), enqueue('undone'), fail)).rejects.toBe(undo)
      const undoSavepoint = (tx) => isSettled(inSteps((work) => orm.savepoint(tx, work), write(3), enqueue('in'), fail))
      await inSteps(orm.transaction, undoSavepoint, write(4), enqueue('after'))
      expect([await ledger(), await keys()]).toEqual([
        [1, 4],
        ['kept', 'after'],
      ])
    })

    test('ids are right for awkward text, for many tasks and for a unique key that is taken', async () => {
      const {manager, orm, ledger} = await createApp(name, kind)
      const holder = await manager.run('ship', 0, {uniqueKey: "it's taken?"})
      const many = Array.from({length: 2100}, (_, n) => n)
      const calls: Promise<string | string[]>[] = []
      const keep = (call) => (tx) => calls[calls.push(call(tx)) - 1]
      await inSteps(
        orm.transaction,
        keep((tx) => manager.runWithTx(tx, 'ship', 1, {uniqueKey: "it's taken?"})),
        keep((tx) => manager.runManyWithTx(tx, 'text', AWKWARD)),
        keep((tx) => manager.runManyWithTx(tx, 'many', many)),
        keep((tx) => manager.runManyWithTx(tx, 'twins', [1, 2], {uniqueKey: 'same'})),
        (tx) => orm.insert(tx, 1),
      )
      const [taken, texts, manyIds, twins] = await Promise.all(calls)
      const argumentsOf = (ids) => Promise.all(ids.map(async (id) => (await manager.getTask(id)).argument))
      expect(taken).toBe(holder)
      expect(await argumentsOf(texts)).toEqual(AWKWARD)
      expect(await argumentsOf([manyIds[0], manyIds[2099]])).toEqual([0, 2099])
      expect(await argumentsOf(twins)).toEqual([1, 1])
      expect(await ledger()).toEqual([1])
    })

    test('manager.transaction joins run, nests as a savepoint, and starts its tasks at the commit', async () => {
      const tasks = [{key: 'echo', handler: (text) => text}]
      const {manager, orm, ledger, keys} = await createApp(name, kind, {...NO_SCANS, tasks})
      const doomed = await manager.run('doomed')
      await manager.start()
      const undone = (id) => async (tx) => {
        await orm.insert(tx, id)
        await manager.run('undone')
        throw undo
      }
      await expect(manager.transaction(orm.db, undone(1))).rejects.toBe(undo)
      const started = gate()
      manager.on('succeeded', started.open)
      const id = await manager.transaction(orm.db, async (tx) => {
        await orm.insert(tx, 2)
        await expect(manager.transaction(orm.db, undone(3))).rejects.toBe(undo)
        await expect(manager.transaction(tx, (inner) => orm.raw(inner, 'delete from nowhere'))).rejects.toThrow()
        await isSettled(
          inSteps(
            (work) => orm.savepoint(tx, work),
            (inner) => manager.runWithTx(inner, 'x'),
            fail,
          ),
        )
        await manager.transaction(tx, async (inner) => void (await orm.insert(inner, 4)))
        await manager.cancel({ids: [doomed]})
        return manager.runWithTx(tx, 'echo', AWKWARD)
      })
      await started
      expect(await manager.getTask(id)).toMatchObject({status: 'succeeded', result: AWKWARD})
      expect(await manager.getTask(doomed)).toMatchObject({status: 'cancelled'})
      expect([await ledger(), await keys()]).toEqual([
        [2, 4],
        ['doomed', 'echo'],
      ])
    })

    test('task.transaction writes once under retries, with many tasks at a time', async () => {
      const {manager, orm, ledger, keys} = await createApp(name, kind)
      const handler = (n, task) =>
        task.transaction(orm.db, async (tx) => {
          await orm.insert(tx, n * 10 + task.attempt)
          await task.run('receipt')
          if (task.attempt === 1) throw undo
          return AWKWARD
        })
      await manager.register({key: 'book', retryTimes: 1, retryInterval: 1, handler}).start()
      const ids = await manager.runMany('book', [1, 2, 3, 4])
      for (const id of ids) expect(await manager.waitFor(id)).toEqual(AWKWARD)
      expect(await ledger()).toEqual([12, 22, 32, 42])
      expect((await keys()).filter((key) => key === 'receipt')).toHaveLength(4)
    })

    test('task.transaction writes once when its process is killed', async () => {
      const {database, manager, orm, ledger, keys} = await createApp(name, kind, {leaseTimeout: '500ms'})
      const id = await manager.run('book')
      const end = await runNode(join(import.meta.dirname, 'dying-worker.js'), {args: [name, kind, database.url]})
      expect(end.signal, end.stderr).toBe('SIGKILL')
      const handler = (_, task) => task.transaction(orm.db, async (tx) => void (await orm.insert(tx, task.attempt)))
      await manager.register({key: 'book', handler}).start()
      await manager.waitFor(id)
      expect([await ledger(), await keys()]).toEqual([[(await manager.getTask(id)).attempts], ['book']])
    })

    test('a cancel ends the transaction and its statement, and the handler can write no more', async () => {
      const {database, manager, orm, ledger} = await createApp(name, kind)
      const [began, ended, late] = [gate(), gate(), gate()]
      const sleep = {postgres: 'select pg_sleep(100)', mysql: 'do sleep(100)'}[kind]
      const work = async (tx) => {
        await orm.raw(tx, 'insert into ledger values (1)')
        began.open()
        if (sleep) await isSettled((async () => orm.raw(tx, sleep))())
        await ended
        late.open(await isSettled((async () => orm.raw(tx, 'insert into ledger values (2)'))()))
      }
      await manager
        .register({key: 'book', handler: (_, task) => task.transaction(orm.db, work).catch(ended.open)})
        .start()
      const id = await manager.run('book')
      // On SQLite a cancel would wait for the write lock.
      await began.then(() => (sleep ? manager.cancel({ids: [id]}) : void manager.stop({wait: false})))
      expect(await ended).toMatchObject({code: 'STALE_ATTEMPT'})
      expect(await late).toBeInstanceOf(Error)
      await database.query('insert into ledger values (1)')
      expect(await ledger()).toEqual([1])
    })

    test('a transaction that the database has ended takes no task, and is not taken for committed', async () => {
      const {manager, orm, keys} = await createApp(name, kind)
      const ending = {
        postgres: 'select 1 / 0',
        mysql: 'truncate table ledger',
        sqlite: 'insert or rollback into ledger values (1)',
      }[kind]
      const work = async (tx) => {
        await orm.raw(tx, 'insert into ledger values (1)')
        await isSettled((async () => orm.raw(tx, ending))())
        await isSettled(manager.run('orphan'))
      }
      await expect(manager.transaction(orm.db, work)).rejects.toThrow()
      expect(await keys()).toEqual([])
    })

    test.runIf(kind === 'mysql' && !setup.isGuarded)(
      'writes that a schema change committed are not retried',
      async () => {
        const {manager, orm, ledger} = await createApp(name, kind)
        const handler = (_, task) =>
          task.transaction(orm.db, async (tx) => {
            await orm.raw(tx, `insert into ledger values (${task.attempt})`)
            await orm.raw(tx, 'create table if not exists staging (n int)')
            throw undo
          })
        await manager.register({key: 'book', retryTimes: 1, retryInterval: 1, handler}).start()
        await expect(manager.waitFor(await manager.run('book'))).rejects.toThrow(/may have been committed/)
        expect(await ledger()).toEqual([1])
      },
    )

    test.runIf(kind !== 'sqlite')("a tenant's schema does not get the task", async () => {
      const {database, manager, orm, keys} = await createApp(name, kind)
      const tenant = kind === 'mysql' ? (await createDatabase(kind)).name : 'tenant'
      if (kind === 'postgres') await database.query('create schema tenant')
      await database.query(
        `create table ${tenant}.tasks ${kind === 'mysql' ? 'like tasks' : '(like tasks including all)'}`,
      )
      const work = async (tx) => {
        // MySQL cannot prepare `use`, and Prisma prepares every statement.
        if (kind === 'postgres') await orm.raw(tx, 'set local search_path = tenant')
        else if (name !== 'Prisma') await orm.raw(tx, `use ${tenant}`)
        await manager.runWithTx(tx, 'welcome')
      }
      await orm.transaction(work)
      await manager.transaction(orm.db, work)
      expect(await keys()).toEqual(['welcome', 'welcome'])
    })

    test('a client, an ended transaction and another database are refused', async () => {
      const {manager, orm, keys} = await createApp(name, kind)
      const enqueue = async (into, tx) => into.runWithTx(tx, 'ship')
      await expect(enqueue(manager, orm.db)).rejects.toThrow(/would commit on its own\. Pass/)
      let ended: unknown
      let nested: Promise<unknown>
      await inSteps(orm.transaction, (tx) => {
        ended = tx
        nested = isSettled(manager.transaction(tx, () => {}))
      })
      expect(await nested).toMatchObject({message: expect.stringContaining('runWithTx')})
      if (name !== 'Kysely' || kind !== 'sqlite') await expect(enqueue(manager, ended)).rejects.toThrow()

      // All databases of one MySQL server can share a transaction.
      const others = kind === 'mysql' ? ['sqlite'] : [kind, kind === 'sqlite' ? undefined : 'sqlite']
      for (const other of others.filter(Boolean)) {
        const stranger = await createManager(await createDatabase(other))
        const refusal = /another database|the manager's database is/
        await expect(inSteps(orm.transaction, (tx) => stranger.runWithTx(tx, 'ship'))).rejects.toThrow(refusal)
        await expect(stranger.transaction(orm.db, () => stranger.run('ship'))).rejects.toThrow(refusal)
        expect(await stranger.countTasks({})).toBe(0)
      }
      expect(await keys()).toEqual([])
    })

    test("a task starts after the ORM's own commit without a scan", async () => {
      const {database, manager, orm} = await createApp(name, kind, NO_SCANS)
      // On PostgreSQL the worker is another manager's, which only a notification can reach.
      const worker = kind === 'postgres' ? await createManager(database, NO_SCANS) : manager
      let runs = 0
      await worker.register({key: 'ship', handler: () => runs++}).start()
      for (const expected of [1, 2]) {
        await inSteps(orm.transaction, (tx) => manager.runWithTx(tx, 'ship'))
        await until(() => runs === expected)
      }
    })

    test('a dry run writes through the ORM, and runs the tasks of a commit only', async () => {
      const {orm, ledger, keys} = await createApp(name, kind)
      const handler = (n, task) => task.transaction(orm.db, async (tx) => void (await orm.insert(tx, n)))
      const manager = new TaskManager({dryRun: true, tasks: [{key: 'book', handler}]})
      onTestFinished(() => manager.stop())
      await manager.start()
      const undone = async (tx) => {
        await orm.insert(tx, 1)
        await manager.runWithTx(tx, 'book', 2)
        throw undo
      }
      await expect(manager.transaction(orm.db, undone)).rejects.toBe(undo)
      await manager.transaction(orm.db, async (tx) => {
        await orm.insert(tx, 3)
        await isSettled(manager.transaction(orm.db, undone))
        await manager.run('book', 4)
      })
      await manager.idle()
      await inSteps(orm.transaction, (tx) => manager.runWithTx(tx, 'book', 5))
      await manager.idle()
      expect([await ledger(), await keys()]).toEqual([[3, 4, 5], []])
      if (name !== 'Kysely') await expect(async () => manager.runWithTx(orm.db, 'book')).rejects.toThrow(/client/)
    })
  }
  describeEachDatabase(name, declare, {only: setup.kinds})
}
