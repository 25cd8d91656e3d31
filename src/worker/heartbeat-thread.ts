// The entry point of the heartbeat's thread. It imports little, because every worker pays for it in memory.
import {parentPort, workerData} from 'node:worker_threads'
import {borrowFrom} from '../database/borrow.js'
import type {Statement} from '../database/connection.js'
import {adoptDriverDefaults, connector} from '../database/drivers/connect.js'
import {Pool} from '../database/pool.js'
import type {Target} from '../database/target.js'

export interface ThreadData {
  target: Target
  driverDefaults: object | undefined
  statement: Statement
  interval: number
  deadline: number
}

/** A new statement to send from now on, or the order to end. */
export type ThreadOrder = Statement | 'stop'

/** When a beat got through, by the process's uptime in milliseconds; null where it did not. */
export type ThreadReport = number | null

const {target, driverDefaults, interval, deadline, ...first} = workerData as ThreadData
let {statement} = first
let stopping = false

const connect = connector(target)
const pool = new Pool({
  async connect() {
    await adoptDriverDefaults(driverDefaults)
    return connect({role: 'heartbeat', idleLimit: deadline, create: false})
  },
  size: 1,
  idleTimeout: Number.POSITIVE_INFINITY,
})
const borrow = borrowFrom(pool, target.description, deadline)
let timer: NodeJS.Timeout | undefined = setTimeout(beat, interval)

/** Tells the main thread whether it got through. A failure is the main thread's to repeat and report. */
async function beat(): Promise<void> {
  timer = undefined
  const arrived = await borrow((query) => query(statement)).then(
    () => true,
    () => false,
  )
  if (stopping) return end()
  parentPort?.postMessage((arrived ? process.uptime() * 1000 : null) satisfies ThreadReport)
  timer = setTimeout(beat, arrived ? interval : interval / 4)
}

function end(): void {
  clearTimeout(timer)
  pool.close()
  parentPort?.close()
}

parentPort?.on('message', (order: ThreadOrder) => {
  if (order !== 'stop') statement = order
  else if (timer) end()
  else stopping = true
})
