// A worker process for the fault tests. It prints what happens as JSON lines, and takes orders as JSON lines.
import {existsSync, writeSync} from 'node:fs'
import {createInterface} from 'node:readline'

const {skew = 0, ownPool, start = true, ...options} = JSON.parse(process.argv[2])

const nap = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)

/** Synchronous, so that neither a crash nor a blocked event loop holds a line back. */
function print(name, fields) {
  const line = `${JSON.stringify({name, ...fields})}\n`
  for (;;) {
    try {
      return writeSync(1, line)
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error
      nap(1)
    }
  }
}

if (skew !== 0) {
  const now = Date.now
  globalThis.Date = new Proxy(Date, {construct: (Real, parts) => new Real(...(parts.length ? parts : [now() + skew]))})
  Date.now = () => now() + skew
}

// The library keeps the clock that it finds when it loads, so it is loaded after the skew.
const {defineTask, TaskManager} = await import('task-cli')

/** The application's own Kysely instance, set up as its driver's manual has it. */
async function applicationKysely(url) {
  const {Kysely, MysqlDialect, PostgresDialect} = await import('kysely')
  if (url.startsWith('mysql')) {
    const {createPool} = await import('mysql2')
    return new Kysely({dialect: new MysqlDialect({pool: createPool({uri: url, connectionLimit: ownPool})})})
  }
  const {Pool} = await import('pg')
  const pool = new Pool({connectionString: url, max: ownPool, idleTimeoutMillis: 0}).on('error', () => {})
  // The pool is filled first, since pg itself ends the process if a client is cut off in the instant that it connects.
  for (const client of await Promise.all(Array.from({length: ownPool}, () => pool.connect()))) client.release()
  return new Kysely({dialect: new PostgresDialect({pool})})
}

let proceed
const allowed = new Promise((resolve) => {
  proceed = resolve
})

const record = (tx, {id}) => tx.insertInto('ledger').values({task_id: id, pid: process.pid}).execute()
const commit = (task) => task.transaction(async (tx) => void (await record(tx, task)))

/** Waits for the order to proceed, whatever its signal says. */
async function hold(ending, task) {
  task.signal.addEventListener('abort', () => print('aborted', {id: task.id}))
  await allowed
  if (ending === 'throw') throw new Error('Too late.')
  if (ending === 'commit') await commit(task)
}

const tasks = [
  defineTask({key: 'quick', handler() {}}),
  defineTask({key: 'commit', handler: (_, task) => commit(task)}),
  defineTask({key: 'hold', handler: hold}),
  defineTask({key: 'limited', concurrency: 1, handler: hold}),
  defineTask({key: 'crash', handler: () => process.kill(process.pid, 'SIGKILL')}),
  defineTask({
    key: 'block',
    handler(untilFile) {
      while (!existsSync(untilFile)) nap(10)
    },
  }),
  defineTask({
    key: 'hog',
    handler: (milliseconds, task) =>
      task.transaction(async (tx) => {
        await record(tx, task)
        print('hogging', {id: task.id})
        await (milliseconds ? new Promise((resolve) => setTimeout(resolve, milliseconds)) : allowed)
      }),
  }),
]

const line = (level) => (fields, message) => print('log', {level, message, error: fields.error})
const logger = {debug() {}, info() {}, warn: line('warn'), error: line('error')}
const database = ownPool ? await applicationKysely(options.database) : options.database
const manager = new TaskManager({...options, database, tasks, loggerFactory: () => logger})

for (const name of ['started', 'succeeded', 'failed', 'stale', 'rescued']) {
  manager.on(name, ({id, key, attempt}) => print(name, {id, key, attempt}))
}
manager.on('error', ({error, during}) => print('trouble', {during, error: error.message}))

const orders = {
  proceed,
  runInTransaction: (...parts) => manager.transaction((tx) => manager.runWithTx(tx, ...parts)),
}

async function obey({order, method, parts}) {
  try {
    print('answer', {order, value: await (orders[method] ?? manager[method].bind(manager))(...parts)})
  } catch ({code, message}) {
    print('answer', {order, code, error: message})
  }
}

if (start) await manager.start()
print('ready', {id: manager.workerId})
createInterface({input: process.stdin}).on('line', (text) => obey(JSON.parse(text)))
