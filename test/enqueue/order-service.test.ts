import {join} from 'node:path'
import {pathToFileURL} from 'node:url'
import {expect, test} from 'vitest'
import {createDatabase, describeEachDatabase, packageRoot, projectFolder, runNode, startNode} from '../support/index.js'

const example = (file) => join(packageRoot, 'examples/order-service', file)

/** Runs the shop until it is idle, or kills it at the moment that is named. */
const CRASHING_SHOP = `
  import {createManager, placeOrder} from '${pathToFileURL(example('shop.js'))}'
  import {createTables} from '${pathToFileURL(example('tables.js'))}'
  const [orders, moment] = process.argv.slice(2)
  const reach = (now) => now === moment && process.kill(process.pid, 'SIGKILL')
  let booking = false
  const debug = ({sql}) => booking && /^update \\S+..tasks. .*'succeeded'/.test(sql) && reach('before the ledger commits')
  async function watch({key}, next) {
    console.log('Started', key)
    booking = key === 'book-order'
    await next()
    if (booking) reach('after the ledger commits')
  }
  const manager = createManager({
    database: process.env.TASK_CLI_DATABASE_URL,
    poolSize: 1,
    leaseTimeout: '1s',
    scanInterval: 50,
    crashLimit: 100,
    middleware: [watch],
    loggerFactory: () => ({debug, info() {}, warn() {}, error: console.error}),
  })
  await createTables(manager)
  await manager.start()
  for (let n = 0; n < orders; n++) await placeOrder(manager, {item: 'teapot', quantity: 1})
  reach('after the order commits')
  await manager.idle()
  await manager.stop()`

describeEachDatabase('examples/order-service', (kind) => {
  async function open() {
    const database = await createDatabase(kind)
    const cwd = projectFolder({'shop.js': CRASHING_SHOP})
    const column = async (sql) => (await database.query(sql)).map((row) => Object.values(row)[0]).sort()
    return {
      database,
      run: (orders, moment = 'never') => runNode('shop.js', {cwd, database, args: [String(orders), moment]}),
      orders: () => column('select id from orders'),
      ledger: () => column('select order_id from ledger'),
    }
  }

  test('a rollback sends nothing, and a commit starts the task', async () => {
    const {database, orders} = await open()
    const server = startNode(example('server.js'), {env: {DATABASE_URL: database.url, PORT: '0'}})
    const [url] = await server.waitForOutput(/http:\S+/)
    const post = (quantity) =>
      fetch(`${url}/orders`, {method: 'POST', body: JSON.stringify({item: 'teapot', quantity})})
    expect([(await post(101)).status, (await post('two')).status]).toEqual([409, 400])
    expect([await orders(), await database.query('select id from tasks')]).toEqual([[], []])
    const {id} = await (await post(2)).json()
    await server.waitForOutput(`Receipt for order ${id}: 2 × teapot`)
    server.kill('SIGTERM')
    const {code, stdout} = await server.exited
    expect([code, stdout.match(/Receipt/g).length]).toEqual([0, 1])
    expect(await database.query('select * from ledger')).toEqual([{order_id: id, cents: 2500}])
  })

  test('a kill between commit and handler loses nothing', async () => {
    const {run, orders, ledger} = await open()
    expect(await run(1, 'after the order commits')).toMatchObject({signal: 'SIGKILL', stdout: ''})
    const [id] = await orders()
    expect(await ledger()).toEqual([])
    expect(await run(0)).toMatchObject({code: 0, stdout: expect.stringContaining(`Receipt for order ${id}`)})
    expect(await ledger()).toEqual([id])
  })

  test('the ledger has each entry once, when the process is killed on either side of its commit', async () => {
    const {database, run, orders, ledger} = await open()
    expect((await run(1, 'before the ledger commits')).signal).toBe('SIGKILL')
    expect(await ledger()).toEqual([])
    expect((await run(1, 'after the ledger commits')).signal).toBe('SIGKILL')
    expect(await ledger()).toHaveLength(1)
    expect((await run(3)).code).toBe(0)
    const placed = await orders()
    expect(placed.length).toBeGreaterThanOrEqual(4)
    expect(await ledger()).toEqual(placed)
    const receipts = await database.query("select task_status from tasks where task_key = 'send-receipt'")
    expect(receipts).toEqual(placed.map(() => ({task_status: 'succeeded'})))
  }, 120_000)
})
