import type {Database} from './database/database.js'
import {MovableClock} from './database/movable-clock.js'
import {openDatabase} from './database/open.js'
import {Turns} from './database/turns.js'
import {IN_MEMORY} from './database/url.js'
import {Enqueuer} from './enqueue/enqueuer.js'
import {handlerServices} from './enqueue/handler-services.js'
import {Transactions} from './enqueue/transactions.js'
import type {OperatorHost} from './operator.js'
import {Reporter} from './runtime/reporter.js'
import type {OperationContext, Runtime} from './runtime/runtime.js'
import type {WakeUp} from './runtime/wake-up.js'
import {createSchema} from './schema/migrate.js'
import {Store} from './store/store.js'
import {InvalidStateError} from './task/errors.js'
import {detach, wallClockNow} from './task/host.js'
import {Registry} from './task/registry.js'
import {resolveSettings, type Settings, type TaskManagerOptions} from './task/settings.js'
import {advanceTime} from './worker/advance-time.js'
import {Broadcaster} from './worker/wake-ups.js'
import {Worker} from './worker/worker.js'

/** Everything behind one `TaskManager`: its parts, and their life from `start` to `stop`. */
export class Engine implements Runtime, OperatorHost {
  readonly settings: Settings
  readonly registry = new Registry()
  readonly reporter: Reporter
  readonly store: Store
  readonly transactions: Transactions
  readonly enqueuer: Enqueuer
  /** Set from the end of `start` to the end of `stop`. */
  worker: Worker | undefined
  readonly #applicationDatabase: Database
  readonly #broadcaster: Broadcaster
  readonly #dryRunClock = new MovableClock()
  readonly #advances = new Turns()
  readonly #signal: AbortSignal | undefined
  /** Starts and stops run one after another, so the last call decides the final state. */
  #lastChange: Promise<unknown> = Promise.resolve()
  #hurriedStops = 0

  constructor(options: TaskManagerOptions<unknown>) {
    const settings = resolveSettings(options)
    this.settings = settings
    this.registry.add(options.tasks ?? [])
    this.reporter = new Reporter(settings.loggerFactory)
    const {password} = options
    const open = (source: unknown, clock?: MovableClock): Database =>
      openDatabase(source, {...settings, password, clock, onStatement: (sql) => this.reporter.statement(sql)})
    this.#applicationDatabase = open(settings.dryRun ? (options.database ?? IN_MEMORY) : options.database)
    this.store = settings.dryRun
      ? new Store(open(IN_MEMORY, this.#dryRunClock), 'tasks', createSchema)
      : new Store(this.#applicationDatabase, settings.table)
    this.store.onMisplaced = (message) => this.reporter.log.warn(message)
    this.store.onKnownFault = (message) => this.reporter.log.warn(message)
    this.transactions = new Transactions(this, this.#applicationDatabase, options.database)
    this.enqueuer = new Enqueuer(this, this.transactions, () => this.worker)
    this.#broadcaster = new Broadcaster(this.store)
    this.#signal = options.signal
  }

  readonly wake = (wakeUp: WakeUp): void => {
    this.worker?.wake(wakeUp)
    this.#broadcaster.send(wakeUp)
  }

  readonly timeSkipped = (): number => Math.max(0, this.#dryRunClock.now - wallClockNow())

  context(): OperationContext {
    const {store, settings, wake} = this
    return {dialect: store.dialect, run: this.transactions.current?.run ?? store.runAsOperator, settings, wake}
  }

  async refreshRules(): Promise<void> {
    if (this.transactions.current) return
    await this.worker?.rules.refresh()
    this.worker?.wake({scan: true})
  }

  /** Calls take turns, so that each moves the clock by its whole duration. */
  async advanceTime(milliseconds: number): Promise<void> {
    await this.#advances.take(() => advanceTime(this, this.#dryRunClock, milliseconds))
  }

  start(leaseTimeout = this.settings.leaseTimeout): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#signal?.aborted)
        throw new InvalidStateError("The manager's signal has been aborted, so it cannot start.")
      if (this.worker) return
      const services = handlerServices(this, this.enqueuer, this.transactions, () => worker)
      const worker: Worker = new Worker(
        {...this, settings: {...this.settings, leaseTimeout}},
        services,
        this.#broadcaster.sender,
      )
      const announced = this.registry.size
      this.store.forgetSchema()
      await worker.start()
      this.worker = worker
      if (this.registry.size > announced) worker.announce()
      this.#signal?.addEventListener('abort', this.#abort)
      if (this.#signal?.aborted) this.#abort()
    })
  }

  stop(wait: boolean): Promise<void> {
    if (!wait) {
      this.#hurriedStops++
      this.worker?.hurry()
    }
    return this.#inTurn(async () => {
      this.#signal?.removeEventListener('abort', this.#abort)
      if (this.#hurriedStops > 0) this.worker?.hurry()
      await this.worker?.stop(this.enqueuer.drained())
      this.worker = undefined
      await this.enqueuer.drained()
      this.enqueuer.foreignCommits.stop()
      await this.#broadcaster.drained()
      this.#applicationDatabase.close()
      if (!wait) this.#hurriedStops--
    })
  }

  readonly #abort = (): void => void this.stop(false)

  #inTurn(change: () => Promise<void>): Promise<void> {
    const previous = this.#lastChange
    const done = detach(async () => {
      await previous
      await change()
    })
    this.#lastChange = done.catch(() => {})
    return done
  }
}
