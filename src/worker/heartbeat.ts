import {hostname} from 'node:os'
import {SHARE_ENV, Worker as Thread} from 'node:worker_threads'
import type {Statement} from '../database/connection.js'
import {DRIVERS} from '../database/drivers.js'
import {heartbeatDeadline} from '../database/own-database.js'
import {Loop} from '../runtime/loop.js'
import type {Runtime} from '../runtime/runtime.js'
import {within} from '../runtime/timing.js'
import {GAP_SHARE_OF_LEASE, heartbeat, heartbeatStatement, type WorkerIdentity} from '../store/workers.js'
import {messageOf} from '../task/text.js'
import type {ThreadData, ThreadOrder, ThreadReport} from './heartbeat-thread.js'

/** Milliseconds on a clock that every thread shares. */
const uptime = (): number => process.uptime() * 1000

/**
 * How often the thread gets a fresh password. It cannot call the password function, and a handler may block this
 * thread.
 */
const RENEW_PASSWORD_AFTER = 60_000

export function heartbeatInterval(leaseTimeout: number): number {
  return leaseTimeout / 5
}

/**
 * Keeps the worker's lease. If possible, a separate thread sends the beats, so that a handler which blocks the event
 * loop does not look like a crash. The main thread sends a beat whenever that thread has not.
 */
export class Heartbeat {
  readonly #loop: Loop
  readonly #interval: number
  #thread: {worker: Thread; exited: Promise<unknown>} | undefined
  /** The thread's connection, as the budget counts it. */
  readonly #threadConnection = {isConnected: false}
  #passwordAt = uptime()
  #releaseConnection: (() => void) | undefined
  #beatAt = Number.NEGATIVE_INFINITY
  #inTouchSince = 0
  #mustBeat = false
  #failure: string | undefined

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
  ) {
    this.#interval = heartbeatInterval(runtime.settings.leaseTimeout)
    this.#loop = new Loop(runtime, 'sending the heartbeat', () => this.#pass())
  }

  /** Rejects if the first beat does not get through. */
  async start(): Promise<void> {
    const {database} = this.runtime.store
    const driverDefaults = database.target && (await DRIVERS[database.target.kind].readDefaults?.())
    this.#releaseConnection = await database.reserveHeartbeat()
    await this.beat()
    this.#startThread(driverDefaults)
    this.#loop.start()
  }

  /** Tells the database that the worker's keys have changed. */
  announce(): void {
    this.#sendToThread({statement: this.#statement})
    this.#beatSoon()
  }

  /** Why heartbeats do not reach the database, or undefined if they do. */
  get trouble(): string | undefined {
    const isLate = uptime() - this.#beatAt > this.runtime.settings.leaseTimeout
    return this.#failure ?? (isLate ? 'No heartbeat has reached the database for a whole lease.' : undefined)
  }

  /**
   * For how many milliseconds beats have been answered without a gap. The table cannot tell: a beat that waited for a
   * lock is stamped with the time at which it was sent.
   */
  get inTouchFor(): number {
    return this.#isGapBefore(uptime()) ? 0 : uptime() - this.#inTouchSince
  }

  async stop(): Promise<void> {
    const thread = this.#thread
    this.#sendToThread('stop')
    const timeout = heartbeatDeadline(this.runtime.settings.leaseTimeout)
    await Promise.all([within(timeout, this.#loop.stop()), thread && within(timeout, thread.exited)])
    void thread?.worker.terminate()
    this.#threadConnection.isConnected = false
    this.#releaseConnection?.()
  }

  async #pass(): Promise<number> {
    const allowed = this.#interval * (this.#thread ? 1.5 : 1)
    const left = this.#beatAt + allowed - uptime()
    if (left > 0 && !this.#mustBeat) return left
    this.#mustBeat = false
    await this.beat()
    return this.#interval
  }

  async beat(): Promise<void> {
    const {store} = this.runtime
    try {
      await store.runNow(store.database.session('heartbeat'), heartbeat, this.#identity)
      this.#arrived(uptime())
    } catch (error) {
      this.#failure = messageOf(error)
      this.#mustBeat = true
      throw error
    }
  }

  #onThreadReport(report: ThreadReport): void {
    const {budget, passwords} = this.runtime.store.database
    const hasArrived = typeof report === 'number'
    if (!hasArrived || uptime() - this.#passwordAt > RENEW_PASSWORD_AFTER) {
      this.#passwordAt = uptime()
      // If this fails, so does the next connection of the main thread, which reports it.
      passwords?.fetch().catch(() => {})
    }
    if (report === 'refused') budget?.noteRefusal(true)
    // An idle worker only reads on its other connections, so they would never notice a demotion.
    if (report === 'lost') budget?.closeAll()
    if (hasArrived) this.#arrived(report)
    else this.#beatSoon()
  }

  #isGapBefore(time: number): boolean {
    return time - this.#beatAt > this.runtime.settings.leaseTimeout * GAP_SHARE_OF_LEASE
  }

  #arrived(at: number): void {
    if (this.#isGapBefore(at)) this.#inTouchSince = at
    this.#beatAt = Math.max(this.#beatAt, at)
    this.#failure = undefined
    this.runtime.reporter.inTouch()
  }

  #beatSoon(): void {
    this.#mustBeat = true
    this.#loop.wake()
  }

  get #identity(): WorkerIdentity {
    const {settings, registry} = this.runtime
    const keys = registry.all.map(({key}) => key)
    return {
      id: this.workerId,
      host: hostname(),
      pid: process.pid,
      keys,
      poolSize: settings.poolSize,
      lease: settings.leaseTimeout,
    }
  }

  get #statement(): Statement {
    const {store} = this.runtime
    const {sql, parameters} = store.dialect.compile(heartbeatStatement(store, this.#identity))
    return {sql, parameters}
  }

  #sendToThread(order: ThreadOrder): void {
    this.#thread?.worker.postMessage(order)
  }

  #startThread(driverDefaults: object | undefined): void {
    const {store, settings, reporter} = this.runtime
    const {target, budget, passwords} = store.database
    if (!target) return
    const doWithout = (error: unknown): void => {
      this.#thread = undefined
      this.#threadConnection.isConnected = false
      reporter.log.warn(
        {error: messageOf(error)},
        'The heartbeat has no thread of its own, as in a bundle. A handler that blocks for a whole lease may run twice',
      )
    }
    try {
      const deadline = heartbeatDeadline(settings.leaseTimeout)
      const workerData: ThreadData = {
        target,
        driverDefaults,
        password: passwords?.latest,
        statement: this.#statement,
        interval: this.#interval,
        deadline,
      }
      // The process's own flags, such as --input-type or a loader, are not meant for this file.
      // The environment is shared, because an application may renew a password there.
      const worker = new Thread(new URL('./heartbeat-thread.js', import.meta.url), {
        workerData,
        execArgv: [],
        env: SHARE_ENV,
      })
      worker.on('message', (report: ThreadReport) => this.#onThreadReport(report))
      worker.on('error', doWithout).unref()
      this.#thread = {worker, exited: new Promise((resolve) => worker.once('exit', resolve))}
      if (passwords) passwords.onChange = (password) => this.#sendToThread({password})
      this.#threadConnection.isConnected = true
      void budget?.admit(this.#threadConnection)
    } catch (error) {
      doWithout(error)
    }
  }
}
