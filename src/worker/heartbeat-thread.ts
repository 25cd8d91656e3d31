// The entry point of the heartbeat's thread. It imports little, because every worker pays for it in memory.

import {parentPort, workerData} from 'node:worker_threads'
import {borrowFrom} from '../database/borrow.js'
import type {Statement, Target} from '../database/connection.js'
import {DRIVERS} from '../database/drivers.js'
import {Pool} from '../database/pool.js'
import {clearTimer, setTimer} from '../task/host.js'

export interface ThreadData {
  target: Target
  driverDefaults: object | undefined
  statement: Statement
  interval: number
  deadline: number
}

/** A new statement to send from now on, or the order to end. */
export type ThreadOrder = Statement | 'stop'

/** When a beat got through, by the process's uptime in milliseconds, or null if it did not. */
export type ThreadReport = number | null

const {target, driverDefaults, interval, deadline, ...first} = workerData as ThreadData
let {statement} = first
let stopping = false

const driver = DRIVERS[target.kind]
const connect = driver.connector(target)
const pool = new Pool({
  async connect() {
    if (driverDefaults) await driver.adoptDefaults?.(driverDefaults)
    return connect({role: 'heartbeat', idleLimit: deadline, create: false})
  },
  size: 1,
  idleTimeout: Number.POSITIVE_INFINITY,
})
const borrow = borrowFrom(pool, target.description, deadline)
let timer: NodeJS.Timeout | undefined = setTimer(beat, interval)

/** Tells the main thread whether the beat got through. If it did not, the main thread tries too and reports. */
async function beat(): Promise<void> {
  timer = undefined
  const arrived = await borrow((query) => query(statement)).then(
    () => true,
    () => false,
  )
  if (stopping) return end()
  parentPort?.postMessage((arrived ? process.uptime() * 1000 : null) satisfies ThreadReport)
  timer = setTimer(beat, arrived ? interval : interval / 4)
}

function end(): void {
  clearTimer(timer)
  pool.close()
  parentPort?.close()
}

parentPort?.on('message', (order: ThreadOrder) => {
  if (order !== 'stop') statement = order
  else if (timer) end()
  else stopping = true
})
