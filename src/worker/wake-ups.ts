import {randomBytes} from 'node:crypto'
import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {Connection} from '../database/connection.js'
import {answerWithin} from '../database/deadline.js'
import {toOwnError} from '../database/faults.js'
import {heartbeatDeadline} from '../database/own-database.js'
import type {Store} from '../store/store.js'
import {notify, readChangeCounter} from '../store/wake-ups.js'
import {ConnectionError} from '../task/errors.js'
import {mergeNudges, type Nudge} from '../task/nudge.js'
import {Batcher} from './batcher.js'
import {Loop, UNTIL_WOKEN} from './loop.js'
import type {Runtime} from './runtime.js'

/** PostgreSQL takes less than 8000 bytes. */
const MAX_PAYLOAD_CHARACTERS = 2000
const LOOK_EVERYWHERE: Nudge = {scan: true, agenda: true}

/**
 * Sends nudges to other processes. They go after the commit and one at a time, since PostgreSQL makes the commits of
 * all transactions that notify wait for each other.
 */
export class Broadcaster {
  /** Tells a manager's own nudges from others'. */
  readonly sender = randomBytes(6).toString('hex')
  readonly #batcher: Batcher<Nudge> | undefined

  constructor(store: Store) {
    if (!store.dialect.channel) return
    const send = async (nudges: Nudge[]): Promise<void> => {
      const merged = {...mergeNudges(nudges), sender: this.sender}
      const full = JSON.stringify(merged)
      const payload = full.length <= MAX_PAYLOAD_CHARACTERS ? full : JSON.stringify({...merged, ready: [], scan: true})
      // The scan makes up for one that is lost.
      await store.engine(notify, payload).catch(() => {})
    }
    this.#batcher = new Batcher({lanes: 1, capacity: 1, weigh: () => 0, send})
  }

  send(nudge: Nudge): void {
    this.#batcher?.add(nudge)
  }

  async drained(): Promise<void> {
    await this.#batcher?.drained()
  }
}

/** Hears of other processes' changes sooner than the scan would: by LISTEN, or by watching SQLite's change counter. */
export class Listener {
  readonly #loop: Loop
  #connection: Connection | undefined
  #counter: string | undefined

  constructor(
    private readonly runtime: Runtime,
    private readonly ownSender: string,
    private readonly onNudge: (nudge: Nudge) => void,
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
    const counter = await store.engine(readChangeCounter)
    if (counter !== this.#counter) this.onCommit()
    this.#counter = counter
    return settings.instantScanInterval
  }

  async #listen(listen: Sql): Promise<number> {
    const {store, settings} = this.runtime
    // A connection can go silent without ever closing, and only a question shows that.
    if (this.#connection) await this.#ask(this.#connection, sql`select 1`)
    else {
      const connection = await store.database.connect()
      if (!connection?.onNotification) {
        connection?.close()
        return UNTIL_WOKEN
      }
      this.#connection = connection
      connection.onNotification(
        (payload) => this.#receive(payload),
        () => this.#loop.wake(),
      )
      await this.#ask(connection, listen)
      this.onNudge(LOOK_EVERYWHERE)
    }
    return settings.leaseTimeout
  }

  async #ask(connection: Connection, statement: Sql): Promise<void> {
    const {store, settings} = this.runtime
    try {
      await answerWithin(
        heartbeatDeadline(settings.leaseTimeout),
        connection.query(store.database.compile(statement)),
        () => new ConnectionError('The connection that listens for new tasks went silent.'),
      )
    } catch (error) {
      // Our own hanging up is no outage.
      if (this.#connection !== connection) return
      this.#connection = undefined
      connection.destroy()
      throw toOwnError(error, store.database.description)
    }
  }

  /** Anyone may notify the channel, so whatever cannot be read counts as a plain "look". */
  #receive(payload: string): void {
    try {
      const {sender, ...nudge} = JSON.parse(payload) as Nudge & {sender?: unknown}
      const isSound =
        typeof sender === 'string' && (nudge.ready ?? []).every(([, priority]) => (priority | 0) === priority)
      if (sender !== this.ownSender) this.onNudge(isSound ? nudge : LOOK_EVERYWHERE)
    } catch {
      this.onNudge(LOOK_EVERYWHERE)
    }
  }
}
