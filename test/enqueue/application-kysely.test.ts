import {CamelCasePlugin, ParseJSONResultsPlugin, sql, WithSchemaPlugin} from 'kysely'
import pg from 'pg'
import {TaskManager} from 'task-cli'
import {expect, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, describeEachServer, quietLogger} from '../support/index.js'
import {applicationKysely, openShop, placeOrder} from './shop.js'

const TEXT = `it's "é" \\ ? ☃ 😀`
const KEY = 'envoyé 😀'
const ARGUMENT = {snake_case: TEXT, json: '{"a_b": 1}', big: 2n ** 60n}

const session = (statement) => ({prepare: (connection) => void connection.query(statement, () => {})})
const {INT4, INT8, NUMERIC} = pg.types.builtins
const parsers = (parse) => ({
  pool: {types: {getTypeParser: (id) => ([INT4, INT8, NUMERIC].includes(id) ? parse : String)}},
})

const SETTINGS = {
  postgres: {
    'integers as numbers': parsers(Number),
    'integers as bigints': parsers(BigInt),
    'another zone and date style': {pool: {options: '-c timezone=Asia/Kathmandu -c datestyle=German'}},
    'serializable by default': {pool: {options: '-c default_transaction_isolation=serializable'}},
  },
  mysql: {
    latin1: {pool: {charset: 'latin1'}},
    'utf8mb3 and no found rows': {pool: {charset: 'utf8_general_ci', flags: ['-FOUND_ROWS']}},
    'dates and numbers as text, in another zone': {
      pool: {dateStrings: true, timezone: '+05:45', supportBigNumbers: true, bigNumberStrings: true},
      ...session("set time_zone = '-07:00'"),
    },
    'unusual modes': session("set sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES,PIPES_AS_CONCAT,TRADITIONAL'"),
    'ids in steps of 7': session('set auto_increment_increment = 7, auto_increment_offset = 3'),
  },
  sqlite: {'safe integers': {prepare: (database) => database.defaultSafeIntegers()}},
}

/** Makes the next ids such that a `number` cannot hold them. */
function skipIds({kind, query}, to) {
  if (kind === 'mysql') return query(`alter table tasks auto_increment = ${to}`)
  if (kind === 'postgres') return query(`alter table tasks alter id restart with ${to}`)
  return query(`insert into sqlite_sequence values ('tasks', ${to - 1n})`)
}

describeEachDatabase("a manager on the application's Kysely", (kind) => {
  const plugins = [new CamelCasePlugin(), new ParseJSONResultsPlugin(), new WithSchemaPlugin('elsewhere')]

  test.each(Object.entries({plugins: {plugins}, ...SETTINGS[kind]}))('is unaffected by %s', async (_, settings) => {
    const database = await createDatabase(kind)
    const errors = []
    const echo = {
      key: KEY,
      retryTimes: 1,
      retryInterval: 1,
      handler(argument, task) {
        if (task.attempt === 1) throw new Error(TEXT)
        return task.transaction(() => [argument, task.context, task.id])
      },
    }
    const manager = await createManager(database, {database: applicationKysely(database, settings), tasks: [echo]})
    manager.on('error', (event) => errors.push(event))
    // As a double this prints the same digits, but is another number.
    await skipIds(database, 1152921504606847000n)
    const context = {user_name: TEXT}
    const ids = [
      await manager.run(KEY, ARGUMENT, {context}),
      await manager.run(KEY, 1, {context, uniqueKey: TEXT, orderKey: TEXT}),
      ...(await manager.runMany(KEY, [2, 3], {context})),
    ]
    expect(await manager.run(KEY, 'repeated', {uniqueKey: TEXT})).toBe(ids[1])
    await manager.start()
    ids.push(...(await manager.transaction((tx) => manager.runManyWithTx(tx, KEY, [4, 5], {context}))))
    const results = await Promise.all(ids.map((id) => manager.waitFor(id)))
    expect(results).toEqual([ARGUMENT, 1, 2, 3, 4, 5].map((argument, place) => [argument, context, ids[place]]))
    expect(BigInt(ids[0])).toBeGreaterThanOrEqual(1152921504606847000n)

    const task = await manager.getTask(ids[1])
    expect(task).toMatchObject({key: KEY, attempts: 2, lastError: TEXT, uniqueKey: TEXT, history: [{message: TEXT}]})
    expect(Math.abs(task.createdAt - Date.now())).toBeLessThan(120_000)
    expect((await manager.listTasks({key: KEY, error: '😀'})).tasks.map(({id}) => id).sort()).toEqual(ids)
    expect((await manager.listWorkers())[0].keys).toEqual([KEY])
    expect(await manager.pause(KEY)).toBe(true)
    expect(await manager.forceRerunTasks([ids[0]], 'succeeded')).toBe(1)
    expect((await manager.cancel({ids: [ids[0]]})).changed).toBe(1)
    expect((await manager.purge({}, {olderThan: 0})).purged).toBe(5)
    expect(errors).toEqual([])
  })

  test('gives the same result of an update as a manager on a URL', async () => {
    const results = []
    for (const lend of [true, false]) {
      const {manager} = await openShop(kind, {lend, start: false})
      await manager.transaction(async (tx) => {
        await placeOrder(tx, 1)
        results.push(await tx.updateTable('orders').set({id: 1}).executeTakeFirstOrThrow())
      })
    }
    expect(results[1]).toEqual(results[0])
  })

  test('keeps its plugins in tx, and never closes it', async () => {
    const database = await createDatabase(kind)
    await database.query('create table order_lines (unit_price integer)')
    const kysely = applicationKysely(database, {plugins: [new CamelCasePlugin()]})
    const manager = await createManager(database, {database: kysely})
    await manager.start()
    await manager.transaction((tx) => tx.insertInto('orderLines').values({unitPrice: 3}).execute())
    await manager.stop()
    expect(await kysely.selectFrom('orderLines').selectAll().execute()).toEqual([{unitPrice: 3}])
  })
})

describeEachDatabase(
  "a transaction on the application's Kysely",
  (kind) => {
    test('holds the write lock from its start, so that a write after a read cannot fail', async () => {
      const {manager, database, orders} = await openShop(kind, {lend: true, start: false})
      const {driver: rival} = await database.connect()
      await manager.transaction(async (tx) => {
        await sql`select count(*) from orders`.execute(tx)
        expect(() => rival.exec('insert into orders values (2)')).toThrow('locked')
        await placeOrder(tx, 1)
      })
      expect(await orders()).toEqual([1])
    })
  },
  {only: ['sqlite']},
)

describeEachServer("the application's Kysely", (kind) => {
  test('that cannot log in gives a connection error', async () => {
    const {url} = await createDatabase(kind)
    const database = applicationKysely({kind, name: '', url: url.replace(/:[^:]*@/, ':not-the-one@')})
    const manager = new TaskManager({database, loggerFactory: () => quietLogger})
    await expect(manager.countTasks()).rejects.toMatchObject({code: 'CONNECTION_FAILED'})
  })
})
