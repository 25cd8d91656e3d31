// The entry point of the heartbeat's thread. It imports little, because every worker pays for it in memory.

import {parentPort, workerData} from 'node:worker_threads'
import {borrowFrom} from '../database/borrow.js'
import type {Statement, Target} from '../database/connection.js'
import {DRIVERS} from '../database/drivers.js'
import {classify, reasonOf} from '../database/faults.js'
import {Pool} from '../database/pool.js'
import {clearTimer, setTimer} from '../task/host.js'

export interface ThreadData {
  target: Target
  driverDefaults: object | undefined
  password: string | undefined
  statement: Statement
  interval: number
  deadline: number
}

/** What to use from now on, or the order to end. */
export type ThreadOrder = Partial<Pick<ThreadData, 'statement' | 'password'>> | 'stop'

/**
 * When a beat got through, by the process's uptime in milliseconds. Otherwise:
 * - `refused`: the server has no connection for the thread.
 * - `lost`: the thread's connection led to a dead or demoted server.
 * - `failed`: anything else.
 */
export type ThreadReport = number | 'refused' | 'lost' | 'failed'

const data = workerData as ThreadData
const {target, driverDefaults, interval, deadline} = data
let stopping = false

const driver = DRIVERS[target.kind]
const connect = driver.connector(target)
const pool = new Pool({
  async connect() {
    if (driverDefaults) await driver.adoptDefaults?.(driverDefaults)
    return connect({role: 'heartbeat', idleLimit: deadline, deadline, password: data.password, create: false})
  },
  size: 1,
  idleTimeout: Number.POSITIVE_INFINITY,
})
const borrow = borrowFrom(pool, target.description, deadline)
let timer: NodeJS.Timeout | undefined = setTimer(beat, interval)

/** Tells the main thread whether the beat got through. If it did not, the main thread tries too and reports. */
async function beat(): Promise<void> {
  timer = undefined
  const report = await send()
  if (stopping) return end()
  parentPort?.postMessage(report)
  timer = setTimer(beat, typeof report === 'number' ? interval : interval / 4)
}

async function send(): Promise<ThreadReport> {
  let wasConnected = false
  try {
    await borrow((query) => {
      wasConnected = true
      return query(data.statement)
    })
    return process.uptime() * 1000
  } catch (error) {
    if (reasonOf(error) === 'no-connections') return 'refused'
    return wasConnected && classify(error) === 'unavailable' ? 'lost' : 'failed'
  }
}

function end(): void {
  clearTimer(timer)
  pool.close()
  parentPort?.close()
}

parentPort?.on('message', (order: ThreadOrder) => {
  if (order !== 'stop') Object.assign(data, order)
  else if (timer) end()
  else stopping = true
})
