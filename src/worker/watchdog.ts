import {skippingRefused} from '../database/refusals.js'
import {Loop} from '../runtime/loop.js'
import type {Runtime} from '../runtime/runtime.js'
import {jittered} from '../runtime/timing.js'
import {type Outcome, writeOutcomes} from '../store/outcomes.js'
import {findOwnAndOrphans, type RunningRow} from '../store/running-rows.js'
import {readWorkers} from '../store/workers.js'
import {monotonicNow} from '../task/host.js'
import type {Attempt} from './attempt.js'
import type {Executor} from './executor.js'
import {type Heartbeat, heartbeatInterval} from './heartbeat.js'
import {rescueOrphans} from './rescue.js'
import type {Slots} from './slots.js'

/** How long a released stray is remembered. By then, the reply to its claim has arrived or has been given up. */
const REMEMBER_RELEASED = 30 * 60_000

const nameOf = ({id, attempt}: {id: string; attempt: number}): string => `${id}/${attempt}`

/** Compares what this worker runs with what the table says, once a heartbeat, and looks after dead workers. */
export class Watchdog {
  readonly loop: Loop
  /** Rows in this worker's name that it does not hold, and when each was first seen. */
  #strays = new Map<string, number>()
  /** The strays that were handed back, and when. */
  readonly #released = new Map<string, number>()
  #sawWorkersAt = monotonicNow()

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
    private readonly slots: Slots,
    private readonly executor: Executor,
    private readonly heartbeat: Heartbeat,
  ) {
    this.loop = new Loop(runtime, 'checking running tasks', () => this.#pass())
  }

  /** Returns whether this attempt was handed back before its claim's reply arrived. It may be running elsewhere by now. */
  hasReleased({row}: Attempt): boolean {
    return this.#released.size > 0 && this.#released.has(nameOf(row))
  }

  /** For the end of a stop: hands back whatever is still in this worker's name, and has no outcome waiting. */
  async releaseStrays(): Promise<void> {
    const runningRows = await this.runtime.store.runAsWorker(findOwnAndOrphans, this.workerId)
    await this.#release(this.#straysAmong(runningRows, this.slots.held))
  }

  async #pass(): Promise<number> {
    const {store, settings} = this.runtime
    const interval = heartbeatInterval(settings.leaseTimeout)
    // An attempt that begins during the query may be missing from its result without being lost.
    const before = [...this.slots.held]
    const runningRows = await store.runAsWorker(findOwnAndOrphans, this.workerId)
    this.#interruptLost(before, runningRows)
    await this.#releaseOldStrays(this.#straysAmong(runningRows, [...before, ...this.slots.held]), interval)
    const orphans = runningRows.filter(({workerId}) => workerId !== this.workerId)
    // A dead worker that held nothing is only a row to remove, which can wait.
    if (orphans.length > 0 || monotonicNow() - this.#sawWorkersAt >= settings.leaseTimeout) await this.#rescue(orphans)
    return jittered(interval)
  }

  async #rescue(orphans: readonly RunningRow[]): Promise<void> {
    const workers = await this.runtime.store.runAsWorker(readWorkers)
    this.#sawWorkersAt = monotonicNow()
    const self = workers.find(({id}) => id === this.workerId)
    if (!self) return
    const inTouchFor = Math.min(self.inTouchFor, this.heartbeat.inTouchFor)
    const others = workers.filter((worker) => worker !== self)
    await rescueOrphans(this.runtime, {...self, inTouchFor}, others, orphans)
  }

  #interruptLost(attempts: readonly Attempt[], runningRows: readonly RunningRow[]): void {
    const own = new Map(runningRows.filter(({workerId}) => workerId === this.workerId).map((row) => [nameOf(row), row]))
    for (const attempt of attempts) {
      if (attempt.success) continue
      const row = own.get(nameOf(attempt.row))
      if (!row || row.cancelling) this.executor.interrupt(attempt, row ? 'cancel' : 'stale')
    }
  }

  #straysAmong(runningRows: readonly RunningRow[], attempts: Iterable<Attempt>): RunningRow[] {
    const held = new Set([...attempts].map(({row}) => nameOf(row)))
    return runningRows.filter((row) => row.workerId === this.workerId && !held.has(nameOf(row)))
  }

  /** A stray comes from a claim or a commit whose reply was lost. A recent stray is kept, as its reply may still arrive. */
  async #releaseOldStrays(strays: readonly RunningRow[], age: number): Promise<void> {
    const now = monotonicNow()
    for (const [name, at] of this.#released) if (now - at > REMEMBER_RELEASED) this.#released.delete(name)
    this.#strays = new Map(strays.map((stray) => [nameOf(stray), this.#strays.get(nameOf(stray)) ?? now]))
    await this.#release(strays.filter((stray) => now - (this.#strays.get(nameOf(stray)) ?? now) >= age))
  }

  async #release(strays: readonly RunningRow[]): Promise<void> {
    if (strays.length === 0) return
    for (const stray of strays) this.#released.set(nameOf(stray), monotonicNow())
    const {workerId} = this
    const outcomes = strays.map(({id, attempt, cancelling}): Outcome => {
      const entry = {
        event: 'released',
        attempt,
        workerId,
        message: 'Its worker never learned that it had the task.',
      } as const
      return {id, attempt, status: cancelling ? 'cancelled' : 'initialized', entry}
    })
    const {store, reporter} = this.runtime
    const write = (ids: readonly string[]): Promise<number> =>
      store.runAsWorker(
        writeOutcomes,
        workerId,
        outcomes.filter(({id}) => ids.includes(id)),
      )
    reporter.refused(
      'handing back tasks',
      await skippingRefused(
        strays.map(({id}) => id),
        write,
      ),
    )
    this.runtime.wake({scan: true, dueWork: true})
  }
}
