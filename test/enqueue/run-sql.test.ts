import {expect, test} from 'vitest'
import {describeEachDatabase} from '../support/index.js'
import {range} from '../support/queue.js'
import {openShop} from './shop.js'

async function openTransaction(kind) {
  const shop = await openShop(kind, {start: false})
  const {query} = await shop.database.connect()
  await query('begin')
  return {...shop, query}
}

describeEachDatabase('runSql', (kind) => {
  test('that returns no rows is refused before anything is written', async () => {
    const {manager, query} = await openTransaction(kind)
    for (const result of [1, undefined, [], [['1']], {count: 1}]) {
      const enqueue = manager.runWithTx({runSql: (sql) => query(sql).then(() => result)}, 'ship', 1, {uniqueKey: 'a'})
      await expect(enqueue).rejects.toMatchObject({code: 'INVALID_OPTION'})
    }
    expect(await query('select id from tasks')).toEqual([])
  })

  test('gives each call its own id, when many adapters share a connection', async () => {
    const {manager, query} = await openTransaction(kind)
    const ids = await Promise.all(range(5).map((n) => manager.runWithTx({runSql: (sql) => query(sql)}, 'ship', n)))
    await query('commit')
    expect(await Promise.all(ids.map(async (id) => (await manager.getTask(id)).argument))).toEqual(range(5))
  })

  test('gives an error and no wrong id, if the id is lost on the way', async () => {
    const {manager, query} = await openTransaction(kind)
    const runSql = async (sql) => {
      const rows = await query(sql)
      if (!sql.trim().startsWith('insert')) return rows
      // On MySQL, another insert of the caller's takes the place of our id.
      await query("insert into tasks (task_key) values ('other')")
      return []
    }
    await expect(manager.runWithTx({runSql}, 'ship', 1)).rejects.toThrow(/id cannot be read/)
  })
})

describeEachDatabase(
  "runSql's wrapped errors",
  (kind) => {
    const wrappers = {
      'as a cause': (cause) => new Error('Failed query', {cause}),
      'as the original': (original) => Object.assign(new Error('Validation error'), {original}),
      'as a code in text': ({errno}) =>
        Object.assign(new Error('Raw query failed'), {
          code: 'P2010',
          meta: {driverAdapterError: {cause: {originalCode: `${errno}`}}},
        }),
    }

    test.each(Object.entries(wrappers))("%s still lead to a unique key's holder", async (_, wrap) => {
      const {manager, database, query} = await openTransaction(kind)
      const runSql = async (sql) => {
        // The key is taken at the last moment, so that only the insert's error can tell.
        if (sql.startsWith('insert'))
          await database.query("insert into tasks (id, task_key, unique_key) values (77, 'ship', 'a')")
        return query(sql).catch((error) => Promise.reject(wrap(error)))
      }
      expect(await manager.runWithTx({runSql}, 'ship', 1, {uniqueKey: 'a'})).toBe('77')
      await query('commit')
      await expect(manager.runWithTx({runSql}, 'ship')).rejects.toThrow('not in a transaction')
    })
  },
  {only: ['mysql']},
)
