import {TaskManager} from 'task-cli'
import {expect, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, type RawConnection} from '../support/index.js'

class Session {
  constructor(readonly connection: RawConnection) {}
}

class Client {
  constructor(private readonly connect: () => Promise<RawConnection>) {}

  async atomically(work: (session: Session) => Promise<unknown>) {
    const connection = await this.connect()
    await connection.query('begin')
    try {
      await work(new Session(connection))
      await connection.query('commit')
    } finally {
      await connection.close()
    }
  }
}

const orm = {
  name: 'Tiny',
  recognize: (value) => (value instanceof Client ? 'client' : value instanceof Session ? 'transaction' : undefined),
  transaction: (client, work) => client.atomically(work),
  query: ({connection}, sql) => connection.query(sql),
  execute: ({connection: {driver}}, sql, kind) => (kind === 'sqlite' ? driver.prepare(sql).run() : driver.query(sql)),
}

describeEachDatabase('An ORM from the orms option', (kind) => {
  test('works in runWithTx and task.transaction, and its client is refused by name', async () => {
    const database = await createDatabase(kind)
    const manager = await createManager(database, {orms: [orm]})
    await database.query('create table ledger (n integer)')
    const db = new Client(database.connect)
    let id = ''
    await db.atomically(async (session) => {
      id = await manager.runWithTx(session, 'book')
    })
    const handler = (_, task) =>
      task.transaction(db, async ({connection}) => {
        await connection.query('insert into ledger values (?)', [task.attempt])
        if (task.attempt === 1) throw new Error('A passing fault')
      })
    await manager.register({key: 'book', retryTimes: 1, retryInterval: 1, handler}).start()
    await manager.waitFor(id)
    expect(await database.query('select n from ledger')).toEqual([{n: 2}])
    await expect(manager.runWithTx(db, 'book')).rejects.toThrow('a Tiny client')
  })
})

test('an incomplete ORM and an unknown client are refused', async () => {
  expect(() => new TaskManager({dryRun: true, orms: [{...orm, query: undefined}]})).toThrow(/orms/)
  const manager = new TaskManager({dryRun: true})
  for (const db of [{}, undefined, null, 'postgres://']) {
    await expect(manager.transaction(db, () => {})).rejects.toThrow(/The orms option adds others/)
  }
})
