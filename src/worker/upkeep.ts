import {readNow} from '../database/fragments.js'
import {skippingRefused} from '../database/refusals.js'
import {repairFeatures} from '../features/in-background.js'
import {listTasks} from '../operations/inspect.js'
import {purge} from '../operations/purge.js'
import {Loop} from '../runtime/loop.js'
import type {OperationContext, Runtime} from '../runtime/runtime.js'
import {findRetriesAheadOfClock, restartRetryWaits} from '../store/due-work.js'
import {takeUpkeepTurn} from '../store/upkeep-turns.js'
import {monotonicNow} from '../task/host.js'
import type {AbnormalReason, TaskRecord} from '../task/record.js'
import type {Heartbeat} from './heartbeat.js'

const MAX_REPORTED = 1000
/** After a clean-up that met refused rows, wait this many times its duration before trying those rows again. */
const REST_AFTER_REFUSALS = 50

/** The abnormal check and the clean-up. Each runs once per interval, on whichever worker comes first. */
export class Upkeep {
  readonly #context: OperationContext
  readonly #interval: number
  readonly #check: Loop
  readonly #cleanUp: Loop
  readonly #stopping = new AbortController()
  /** Set if the last whole clean-up met refused rows. Until `retryAt`, only tasks that finished `since` are deleted. */
  #backlog: {since: Date; retryAt: number} | undefined

  constructor(
    private readonly runtime: Runtime,
    private readonly heartbeat: Heartbeat,
  ) {
    const {store, settings} = runtime
    this.#context = {dialect: store.dialect, run: store.runAsWorker, settings, wake: runtime.wake, isUpkeep: true}
    this.#interval = Math.ceil(
      Math.min(settings.initializedTimeout / 2, settings.runningTimeout / 2, 15 * settings.scanInterval),
    )
    this.#check = this.#inTurn('abnormal check', () => this.#checkAbnormal())
    this.#cleanUp = this.#inTurn('clean-up', async () => {
      await store.removeMisleadingStatistics()
      await this.#deleteOld()
    })
  }

  start(): void {
    // The first check waits one interval, so that a worker that starts on a backlog can clear it before it is reported.
    this.#check.start(this.#interval)
    this.#cleanUp.start()
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    await Promise.all([this.#check.stop(), this.#cleanUp.stop()])
  }

  /** The name is stored in the database, so it must be the same in every release. */
  #inTurn(name: string, job: () => Promise<unknown>): Loop {
    const {store} = this.runtime
    return new Loop(this.runtime, `running the ${name}`, async () => {
      if (await store.runAsWorker(takeUpkeepTurn, name, this.#interval)) await job()
      // Timers may fire a millisecond early, and the turn would then be missed.
      return this.#interval + 2
    })
  }

  async #deleteOld(): Promise<void> {
    const {store, settings, reporter} = this.runtime
    const began = monotonicNow()
    const backlog = this.#backlog && began < this.#backlog.retryAt ? this.#backlog : undefined
    const olderThan = settings.storageTimeout + (this.runtime.timeSkipped?.() ?? 0)
    const since = new Date(Math.max(0, (await store.runAsWorker(readNow)) - olderThan))
    const options = {olderThan, signal: this.#stopping.signal}
    const {refused} = await purge(this.#context, backlog ? {since: backlog.since} : {}, options, (rows) =>
      reporter.refused('running the clean-up', rows),
    )
    const ended = monotonicNow()
    // Each refused row costs statements of its own, so trying them again gets a small share of the time.
    const retryAt = backlog?.retryAt ?? ended + REST_AFTER_REFUSALS * (ended - began)
    this.#backlog = backlog || refused ? {since, retryAt} : undefined
  }

  async #bringRetriesForward(): Promise<void> {
    const {store, reporter, wake} = this.runtime
    const ids = await store.runAsWorker(findRetriesAheadOfClock)
    const refused = await skippingRefused(ids, (part) => store.runAsWorker(restartRetryWaits, part))
    reporter.refused('running the abnormal check', refused)
    if (ids.length > 0) wake({dueWork: true})
  }

  async #checkAbnormal(): Promise<void> {
    const {settings, reporter} = this.runtime
    await repairFeatures(this.runtime)
    await this.#bringRetriesForward()
    // Just after an outage every worker looks dead, so orphans are reported only after a lease of heartbeats.
    const canTellOrphans = this.heartbeat.inTouchFor >= settings.leaseTimeout
    // The log names only ids and reasons, so it needs no arguments.
    const argumentLength = settings.checkCallback || reporter.events.hasListeners('abnormal') ? undefined : 0
    const found = await listTasks(this.#context, {abnormal: true}, {limit: MAX_REPORTED}, argumentLength)
    const tasks = found.tasks.filter(({abnormal}) => canTellOrphans || abnormal !== 'orphaned')
    if (tasks.length === 0) return
    reporter.events.emit('abnormal', {tasks})
    if (!settings.checkCallback)
      return reporter.log.warn(summarize(tasks), 'Abnormal tasks found. See: task-cli inspect abnormal')
    // Not awaited: a callback that hangs must not hold up a stop.
    void (async () => settings.checkCallback?.(tasks))().catch((error) =>
      reporter.trouble('calling checkCallback', error),
    )
  }
}

function summarize(tasks: readonly TaskRecord[]): Partial<Record<AbnormalReason, number>> & {ids: string[]} {
  const counts: Partial<Record<AbnormalReason, number>> = {}
  for (const {abnormal} of tasks) if (abnormal) counts[abnormal] = (counts[abnormal] ?? 0) + 1
  return {...counts, ids: tasks.slice(0, 10).map(({id}) => id)}
}
