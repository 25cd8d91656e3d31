import {randomBytes} from 'node:crypto'
import {KeyRules} from '../features/at-claim.js'
import {leavesBackgroundWork} from '../features/at-outcome.js'
import {beforeWorkerStops, hasPendingJobs} from '../features/in-background.js'
import type {Runtime} from '../runtime/runtime.js'
import {within} from '../runtime/timing.js'
import type {WakeUp} from '../runtime/wake-up.js'
import type {ClaimedTask} from '../store/claim.js'
import {hasWork} from '../store/due-work.js'
import {removeWorker} from '../store/workers.js'
import {detach, isolate, onNextTurn} from '../task/host.js'
import type {Health} from '../task/reports.js'
import type {Attempt, HandlerServices} from './attempt.js'
import {Claimer} from './claimer.js'
import {Executor} from './executor.js'
import {Heartbeat, heartbeatInterval} from './heartbeat.js'
import {OutcomeBuilder, type PendingOutcome} from './outcome-builder.js'
import {OutcomeWriter} from './outcome-writer.js'
import {ReusedIds} from './reused-ids.js'
import {Scheduler} from './scheduler.js'
import {Slots} from './slots.js'
import {TimeoutPublisher} from './timeout-publisher.js'
import {Upkeep} from './upkeep.js'
import {Listener} from './wake-ups.js'
import {Watchdog} from './watchdog.js'

/** Long enough for the outcomes that were set aside to be tried once more. */
const LAST_WAIT_FOR_REFUSED = 2000

/** A started manager, from one `start` to its `stop`. It connects the parts, and stops them in the right order. */
export class Worker {
  readonly id = randomBytes(6).toString('hex')
  readonly slots: Slots
  readonly rules: KeyRules
  readonly outcomeBuilder: OutcomeBuilder
  readonly #outcomes: OutcomeWriter
  readonly #executor: Executor
  readonly #claimer: Claimer
  readonly #scheduler: Scheduler
  readonly #heartbeat: Heartbeat
  readonly #watchdog: Watchdog
  readonly #upkeep: Upkeep
  readonly #timeouts: TimeoutPublisher
  readonly #listener: Listener
  readonly #reusedIds = new ReusedIds()
  #state: 'starting' | 'working' | 'stopping' = 'starting'
  #hurry: () => void = () => {}
  readonly #hurried = new Promise<void>((resolve) => {
    this.#hurry = resolve
  })

  constructor(
    private readonly runtime: Runtime,
    services: HandlerServices,
    ownSender: string,
  ) {
    const {id} = this
    this.slots = new Slots(runtime.settings)
    this.rules = new KeyRules(runtime)
    this.outcomeBuilder = new OutcomeBuilder(runtime, id)
    this.#outcomes = new OutcomeWriter(runtime, id, this.slots, this.outcomeBuilder, (pending) =>
      this.#settled(pending),
    )
    this.#executor = new Executor(runtime, this.slots, services, this.outcomeBuilder, (end) => this.#outcomes.add(end))
    this.#claimer = new Claimer(runtime, id, this.slots, this.rules, (tasks) => this.#run(this.#admit(tasks)))
    this.#scheduler = new Scheduler(runtime, id, this.rules, () => this.#claimer.rescan())
    this.#heartbeat = new Heartbeat(runtime, id)
    this.#watchdog = new Watchdog(runtime, id, this.slots, this.#executor, this.#heartbeat)
    this.#upkeep = new Upkeep(runtime, this.#heartbeat)
    this.#timeouts = new TimeoutPublisher(runtime, id)
    this.#listener = new Listener(
      runtime,
      ownSender,
      (wakeUp) => this.wake(wakeUp),
      () => {
        this.#claimer.look()
        this.#scheduler.loop.wake()
      },
    )
  }

  async start(): Promise<void> {
    try {
      await this.#scheduler.publish()
      await this.#heartbeat.start()
      await this.#timeouts.publish()
    } catch (error) {
      await this.#heartbeat.stop()
      throw error
    }
    this.#state = 'working'
    for (const part of [this.#claimer.loop, this.#scheduler.loop, this.#listener, this.#upkeep]) part.start()
    this.#timeouts.loop.start(this.runtime.settings.leaseTimeout)
    this.#watchdog.loop.start(heartbeatInterval(this.runtime.settings.leaseTimeout))
  }

  wake({ready = [], scan, dueWork, runningRows}: WakeUp): void {
    for (const [key, priority] of ready) this.#claimer.hint(key, priority)
    if (scan) this.#claimer.rescan()
    if (dueWork) this.#scheduler.loop.wake()
    if (runningRows) this.#watchdog.loop.wake()
  }

  /** Tells the database and the loops that more tasks were registered. */
  announce(): void {
    this.#heartbeat.announce()
    this.wake({scan: true, dueWork: true})
  }

  /** Returns whether a task of this key may start without being claimed, given a free slot. */
  mayStartUnclaimed(key: string): boolean {
    return (
      this.#state === 'working' &&
      this.rules.serves(key) &&
      !this.rules.needsOwnClaim(key) &&
      this.slots.waitForOthers === 0
    )
  }

  /** How many new tasks may take a slot now, without overtaking a task that is waiting. */
  get spareSlots(): number {
    return this.slots.free > 0 && !this.#claimer.hasBacklog ? this.slots.free : 0
  }

  /** Starts tasks that were inserted in this worker's name, once their enqueuer has had its answer. */
  startCommitted(tasks: readonly ClaimedTask[]): void {
    const attempts = this.#admit(tasks)
    detach(() => onNextTurn(() => this.#run(attempts)))
  }

  get isWorking(): boolean {
    return this.#state === 'working'
  }

  get health(): Health {
    const reason = this.#state === 'working' ? this.#trouble : `The worker is ${this.#state}.`
    return reason === undefined ? {healthy: true} : {healthy: false, reason}
  }

  get #trouble(): string | undefined {
    const parts = [this.#heartbeat, this.#outcomes, this.#claimer, this.#scheduler.loop, this.#watchdog.loop]
    const noSlots = this.slots.isFullOfAbandoned
      ? 'Every slot is taken by handlers that ignore their signal.'
      : undefined
    return parts.map(({trouble}) => trouble).find((trouble) => trouble !== undefined) ?? noSlots
  }

  /**
   * Call this after a dry run's clock has moved. It renews the lease, and forgets waits that were timed by the real
   * clock.
   */
  async clockMoved(): Promise<void> {
    await this.#heartbeat.beat()
    this.#claimer.unblock()
  }

  /** Fires the cron ticks that are due, and makes due tasks claimable. */
  async doDueWork(): Promise<void> {
    await this.#scheduler.pass()
  }

  /** A retry that is due in more than `horizon` milliseconds does not count. */
  async isIdle(horizon?: number): Promise<boolean> {
    const {held} = this.slots
    return (
      held.length === 0 &&
      !(await this.runtime.store.runAsWorker(hasWork, this.rules.scans, hasPendingJobs, horizon)) &&
      held.length === 0
    )
  }

  /** Makes a stop, present or future, wait no longer for running handlers. */
  hurry(): void {
    this.#hurry()
  }

  /** Never rejects. If the database is away, another worker rescues what is left. */
  async stop(enqueued: Promise<void>): Promise<void> {
    const {store, settings, reporter} = this.runtime
    const {slots} = this
    this.#state = 'stopping'
    const intakeStopped = Promise.all([this.#claimer.loop.stop(), this.#upkeep.stop(), this.#listener.stop(), enqueued])
    await within(settings.waitTimeout, Promise.race([slots.whenNoneRunning(), this.#hurried]))
    for (const attempt of [...slots.held]) this.#executor.interrupt(attempt, 'stop')
    await slots.whenNoneRunning()
    void this.#timeouts.loop.stop()
    const finishStop = async (): Promise<void> => {
      await intakeStopped
      await slots.whenOnlySetAsideHeld()
      if (!(await within(LAST_WAIT_FOR_REFUSED, slots.whenNoneHeld()))) {
        const ids = slots.held.map(({row}) => row.id)
        reporter.log.warn(
          {ids},
          'Stopped with outcomes that the database refuses. Those tasks will be rescued and run again',
        )
      }
      await Promise.all([this.#scheduler.loop.stop(), this.#watchdog.loop.stop(), this.#heartbeat.stop()])
      await this.#watchdog.releaseStrays()
      await beforeWorkerStops(this.runtime)
      await store.runAsWorker(removeWorker, this.id)
      await this.#timeouts.remove()
    }
    const inTime = await within(Math.max(settings.leaseTimeout, 5000), finishStop()).catch((error: unknown) => {
      reporter.trouble('stopping', error)
      return true
    })
    this.#outcomes.giveUp()
    if (inTime) return
    reporter.log.warn(
      {tasks: slots.held.length},
      'Stopped without the database. Unrecorded tasks will be rescued and run again',
    )
    void Promise.all([this.#scheduler.loop.stop(), this.#watchdog.loop.stop(), this.#heartbeat.stop()])
  }

  #admit(tasks: readonly ClaimedTask[]): Attempt[] {
    for (const old of this.#reusedIds.findReplaced(tasks, this.slots.held)) {
      old.isReplaced = true
      this.#executor.interrupt(old, 'stale')
    }
    const attempts = tasks.map((task) => this.#executor.admit(task))
    for (const attempt of attempts) if (this.#watchdog.hasReleased(attempt)) this.#executor.interrupt(attempt, 'stale')
    // These tasks were being claimed when the stop began. They go back without running.
    if (this.#state === 'stopping') for (const attempt of attempts) this.#executor.interrupt(attempt, 'stop')
    return attempts
  }

  #run(attempts: readonly Attempt[]): void {
    for (const attempt of attempts) void isolate(() => this.#executor.run(attempt))
  }

  #settled({attempt, outcome, report}: PendingOutcome): void {
    this.#claimer.freed(attempt.row.key)
    this.slots.release(attempt)
    if (outcome?.status === 'initialized') this.runtime.wake({scan: true})
    else if (outcome?.status === 'scheduled' || leavesBackgroundWork(attempt.row)) this.#scheduler.loop.wake()
    this.runtime.reporter.outcome(report, attempt.context)
  }
}
