import {randomBytes} from 'node:crypto'
import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {Connection} from '../database/connection.js'
import {answerWithin} from '../database/deadline.js'
import {toOwnError} from '../database/faults.js'
import {heartbeatDeadline} from '../database/own-database.js'
import {Batcher} from '../runtime/batcher.js'
import {Loop, UNTIL_WOKEN} from '../runtime/loop.js'
import type {Runtime} from '../runtime/runtime.js'
import {mergeWakeUps, type WakeUp} from '../runtime/wake-up.js'
import type {Store} from '../store/store.js'
import {notify, readChangeCounter} from '../store/wake-ups.js'
import {ConnectionError} from '../task/errors.js'

/** A notification's payload. Workers of other releases read it too, so these names must stay. */
interface Message extends Pick<WakeUp, 'ready' | 'scan'> {
  agenda?: boolean
  holdings?: boolean
  sender?: unknown
}

/** A payload must be shorter than 8000 bytes. */
const MAX_PAYLOAD_CHARACTERS = 2000
const CHECK_EVERYTHING: WakeUp = {scan: true, dueWork: true}

/**
 * Sends wake-ups to other processes. They go after the commit and one at a time, since the server makes the commits of
 * all transactions that notify wait for each other.
 */
export class Broadcaster {
  /** Identifies this manager in its notifications, so that it can ignore its own. */
  readonly sender = randomBytes(6).toString('hex')
  readonly #batcher: Batcher<WakeUp> | undefined

  constructor(store: Store) {
    if (!store.dialect.channel) return
    const send = async (wakeUps: WakeUp[]): Promise<void> => {
      const {ready, scan, dueWork, runningRows} = mergeWakeUps(wakeUps)
      const message: Message = {ready, scan, agenda: dueWork, holdings: runningRows, sender: this.sender}
      const full = JSON.stringify(message)
      const payload = full.length <= MAX_PAYLOAD_CHARACTERS ? full : JSON.stringify({...message, ready: [], scan: true})
      // If a wake-up is lost, the next scan finds the work.
      await store.runAsWorker(notify, payload).catch(() => {})
    }
    this.#batcher = new Batcher({lanes: 1, capacity: 1, weigh: () => 0, send})
  }

  send(wakeUp: WakeUp): void {
    this.#batcher?.add(wakeUp)
  }

  async drained(): Promise<void> {
    await this.#batcher?.drained()
  }
}

/** Hears of other processes' changes sooner than the scan would: by listening, or by watching a change counter. */
export class Listener {
  readonly #loop: Loop
  #connection: Connection | undefined
  #counter: string | undefined

  constructor(
    private readonly runtime: Runtime,
    private readonly ownSender: string,
    private readonly onWakeUp: (wakeUp: WakeUp) => void,
    /** Someone has committed something. Most often it is only a heartbeat. */
    private readonly onCommit: () => void,
  ) {
    const {channel, changeCounter} = runtime.store.dialect
    this.#loop = new Loop(runtime, 'listening for changes', async () => {
      if (channel) return this.#listen(channel.listen(runtime.store.tables))
      return changeCounter ? this.#watchCounter() : UNTIL_WOKEN
    })
  }

  start(): void {
    this.#loop.start()
  }

  async stop(): Promise<void> {
    const stopped = this.#loop.stop()
    this.#hangUp()
    await stopped
    // The last pass may have been connecting.
    this.#hangUp()
  }

  #hangUp(): void {
    this.#connection?.close()
    this.#connection = undefined
  }

  async #watchCounter(): Promise<number> {
    const {store, settings} = this.runtime
    const counter = await store.runAsWorker(readChangeCounter)
    if (counter !== this.#counter) this.onCommit()
    this.#counter = counter
    return settings.instantScanInterval
  }

  async #listen(listen: Sql): Promise<number> {
    const {store, settings} = this.runtime
    // A connection can stop answering without ever closing. Only a query shows that.
    if (this.#connection) await this.#ask(this.#connection, sql`select 1`)
    else {
      if (!store.database.connectSpare) return UNTIL_WOKEN
      const connection = await store.database.connectSpare(() => {
        this.#hangUp()
        this.#loop.wake()
      })
      if (!connection) return settings.leaseTimeout
      if (!connection.onNotification) {
        connection.close()
        return UNTIL_WOKEN
      }
      this.#connection = connection
      connection.onNotification(
        (payload) => this.#receive(payload),
        () => this.#loop.wake(),
      )
      await this.#ask(connection, listen)
      this.onWakeUp(CHECK_EVERYTHING)
    }
    return settings.leaseTimeout
  }

  async #ask(connection: Connection, statement: Sql): Promise<void> {
    const {store, settings} = this.runtime
    try {
      await answerWithin(
        heartbeatDeadline(settings.leaseTimeout),
        connection.query(store.dialect.compile(statement)),
        () => new ConnectionError('The connection that listens for new tasks went silent.'),
      )
    } catch (error) {
      // If we closed the connection ourselves, there is no outage.
      if (this.#connection !== connection) return
      this.#connection = undefined
      connection.destroy()
      throw toOwnError(error, store.database.description)
    }
  }

  /** Anyone may notify the channel, so whatever cannot be read just causes a scan. */
  #receive(payload: string): void {
    try {
      const {sender, ready, scan, agenda, holdings} = JSON.parse(payload) as Message
      const wakeUp: WakeUp = {ready, scan, dueWork: agenda, runningRows: holdings}
      const isValid =
        typeof sender === 'string' && (wakeUp.ready ?? []).every(([, priority]) => (priority | 0) === priority)
      if (sender !== this.ownSender) this.onWakeUp(isValid ? wakeUp : CHECK_EVERYTHING)
    } catch {
      this.onWakeUp(CHECK_EVERYTHING)
    }
  }
}
