import {once} from 'node:events'
import BetterSqlite from 'better-sqlite3'
import {Kysely, MysqlDialect, PostgresDialect, SqliteDialect} from 'kysely'
import mysql from 'mysql2'
import pg from 'pg'
import {onTestFinished} from 'vitest'
import {createDatabase, createManager, gate} from '../support/index.js'

/** Options under which only the commit hook, or a nudge, can start a task before the test times out. */
export const noScans = {scanInterval: '4m', instantScanInterval: '4m'}

/** A Kysely instance such as an application has, closed when the test ends. */
export function applicationKysely({kind, url, name}, {plugins = [], pool = {}, prepare = (_driver) => {}} = {}) {
  const dialect = {
    postgres: () => {
      const driver = new pg.Pool({connectionString: url, ...pool}).on('error', () => {})
      return new PostgresDialect({pool: driver.on('connect', prepare)})
    },
    mysql: () => new MysqlDialect({pool: mysql.createPool({uri: url, ...pool}).on('connection', prepare)}),
    sqlite: () => {
      const database = new BetterSqlite(name)
      database.pragma('journal_mode = wal')
      prepare(database)
      return new SqliteDialect({database})
    },
  }[kind]()
  const kysely = new Kysely({dialect, plugins})
  onTestFinished(() => kysely.destroy())
  return kysely
}

/** An `orders` table and a manager whose task `ship` notes its arguments in `ran`. */
export async function openShop(kind, {lend = false, start = true, tasks = [], ...options} = {}) {
  const database = await createDatabase(kind)
  await database.query('create table orders (id integer primary key)')
  const ran = []
  const ship = {key: 'ship', handler: (argument) => void ran.push(argument)}
  const kysely = lend ? applicationKysely(database) : undefined
  const manager = await createManager(database, {tasks: [ship, ...tasks], ...(lend && {database: kysely}), ...options})
  if (start) await manager.start()
  const column = async (sql) => (await database.query(sql)).map((row) => Object.values(row)[0])
  return {
    database,
    kysely,
    manager,
    ran,
    orders: () => column('select id from orders order by id'),
    stored: async () => (await column('select argument from tasks order by id')).map((text) => JSON.parse(text)),
  }
}

/** The task `block`, which holds its slot until `release` is opened or its signal is aborted. */
export function blockingTask() {
  const [entered, release] = [gate(), gate()]
  const handler = (_, {signal}) => {
    entered.open()
    return Promise.race([release, once(signal, 'abort')])
  }
  return {block: {key: 'block', handler}, entered, release}
}

export const placeOrder = (tx, id) => tx.insertInto('orders').values({id}).execute()

/** The two ways in which a manager gets its connections, for `describe.each`. */
export const connections = [
  {on: 'its own connections', lend: false},
  {on: "the application's Kysely", lend: true},
]

const ROLL_BACK = new Error('Only a probe')

/** How many of `count` new tasks would start at commit, which shows the free slots. Nothing is committed. */
export async function freeSlots(manager, count) {
  let free = 0
  const probe = manager.transaction(async (tx) => {
    const ids = await manager.runMany('ship', Array(count).fill('probe'))
    const rows = await tx.selectFrom('tasks').select('task_status').where('id', 'in', ids).execute()
    free = rows.filter((row) => row.task_status === 'running').length
    throw ROLL_BACK
  })
  await probe.catch((thrown) => {
    if (thrown !== ROLL_BACK) throw thrown
  })
  return free
}
