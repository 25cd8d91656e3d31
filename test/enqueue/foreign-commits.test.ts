import {expect, test} from 'vitest'
import {createDatabase, createManager, describeEachDatabase, quietLogger, until} from '../support/index.js'

/** No scan comes during a test, so only a wake-up can start a task. */
const NO_SCANS = {scanInterval: '5m', instantScanInterval: '5m'}

describeEachDatabase("After the application's own commit", (kind) => {
  async function setUp() {
    const database = await createDatabase(kind)
    const statements: string[] = []
    const debug = (...logged) => void statements.push(JSON.stringify(logged))
    const options = {...NO_SCANS, leaseTimeout: '5s', loggerFactory: () => ({...quietLogger, debug})}
    const manager = await createManager(database, options)
    const worker = kind === 'postgres' ? await createManager(database, NO_SCANS) : manager
    const ran: unknown[] = []
    await worker.register({key: 'ship', handler: (n) => ran.push(n)}).start()
    const connection = await database.connect()
    const count = (pattern: RegExp) => statements.filter((sql) => pattern.test(sql)).length
    const begin = () => connection.query(kind === 'sqlite' ? 'begin immediate' : 'begin')
    return {manager, connection, ran, count, begin}
  }
  const ASKS_FOR_WRITERS = /pg_locks|read uncommitted|max\(heartbeat_at\) as beat/

  test('the task starts without a scan, however long the transaction was open', async () => {
    const {manager, connection, ran, count, begin} = await setUp()
    await begin()
    await manager.runWithTx(connection.driver, 'ship', 1)
    await manager.runWithTx(connection.driver, 'ship', 2, {orderKey: 'a'})
    await until(() => count(ASKS_FOR_WRITERS) >= 2)
    expect([ran, count(/pg_notify/)]).toEqual([[], 0])
    await connection.query('commit')
    await until(() => ran.length === 2)
  })

  test('the manager stops looking for a task that was rolled back', async () => {
    const {manager, connection, count, begin} = await setUp()
    await begin()
    await manager.runWithTx(connection.driver, 'ship')
    await connection.query('rollback')
    await until(() => count(ASKS_FOR_WRITERS) > 0)
    const looks = () => count(/as task_id from /)
    let before = -1
    const isSteady = () => {
      const [earlier, now] = [before, looks()]
      before = now
      return now > 0 && now === earlier
    }
    await until(isSteady, 'the looking to end', {interval: 300})
  })
})
