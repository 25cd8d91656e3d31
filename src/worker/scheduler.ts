import {classify} from '../database/faults.js'
import type {KeyRules} from '../features/at-claim.js'
import {FEATURE_JOBS, publishDefinitions} from '../features/in-background.js'
import {Loop} from '../runtime/loop.js'
import {Publisher} from '../runtime/publisher.js'
import type {BackgroundJob, Runtime} from '../runtime/runtime.js'
import {SetAside} from '../runtime/set-aside.js'
import {jittered} from '../runtime/timing.js'
import {findDue, nextTaskDueIn, promoteDue, readDueWork} from '../store/due-work.js'
import {monotonicNow} from '../task/host.js'

const promotionJob: BackgroundJob = {
  during: 'promoting due tasks',
  dueIn: nextTaskDueIn,
  async run({store}, setAside) {
    let promoted = 0
    await setAside.runBatch({
      async run(only) {
        promoted += await store.runAsWorker(promoteDue, only)
      },
      find: (only) => store.runAsWorker(findDue, only),
    })
    return {handled: promoted, claimable: promoted}
  },
}

const SCANS_PER_REPUBLISH = 3
const SCANS_PER_REFRESH = 15

const JOBS = [promotionJob, ...FEATURE_JOBS]
const QUESTIONS = JOBS.map(({dueIn}) => dueIn)

/** Makes scheduled tasks claimable when their time comes, runs the features' jobs, and keeps the key rules fresh. */
export class Scheduler {
  readonly loop: Loop
  readonly #jobs: ReadonlyArray<{job: BackgroundJob; setAside: SetAside}>
  #published = 0
  #republishAt = 0
  #refreshAt = 0
  #controlsRevision: number | undefined
  #expectedAt = Number.POSITIVE_INFINITY

  constructor(
    private readonly runtime: Runtime,
    private readonly workerId: string,
    private readonly rules: KeyRules,
    private readonly rescan: () => void,
  ) {
    const {store, reporter} = runtime
    this.#jobs = JOBS.map((job) => ({
      job,
      setAside: new SetAside(store.dialect, (rows) => reporter.refused(job.during, rows)),
    }))
    this.loop = new Loop(runtime, 'scheduling', () => this.pass())
  }

  /** Tells the database of the definitions that were registered since the last call. */
  async publish(): Promise<void> {
    const tasks = this.runtime.registry.all
    await this.rules.refresh()
    const publisher = new Publisher(this.runtime.store, this.workerId, true)
    await publishDefinitions(this.runtime, this.rules, publisher, tasks.slice(this.#published))
    this.#published = tasks.length
  }

  /** Does what is due now, and returns how long to pause. */
  async pass(): Promise<number> {
    const {store, settings, registry} = this.runtime
    if (this.#published < registry.size) await this.publish()
    const {dueIn, controlsRevision} = await store.runAsWorker(readDueWork, QUESTIONS)
    const hasChanged = controlsRevision !== this.#controlsRevision
    // After a reset of the database, the revisions can add up to the same number by chance.
    if (hasChanged || (controlsRevision > 0 && monotonicNow() >= this.#refreshAt)) await this.#refreshRules()
    this.#controlsRevision = controlsRevision
    if (hasChanged) this.rescan()
    let [handled, claimable] = [0, 0]
    const failures: unknown[] = []
    for (const [place, {job, setAside}] of this.#jobs.entries()) {
      if ((dueIn[place] ?? 1) > 0) continue
      try {
        const done = await job.run(this.runtime, setAside)
        handled += done.handled
        claimable += done.claimable
      } catch (error) {
        if (classify(error) === 'unavailable') throw error
        // One job that fails must not keep the others from running.
        failures.push(error)
      }
    }
    if (monotonicNow() >= this.#republishAt)
      await this.#republish(dueIn).catch((error: unknown) => failures.push(error))
    if (claimable > 0) this.runtime.wake({scan: true})
    // Another worker may have been quicker to promote a task that this worker has the handler for.
    else if (monotonicNow() >= this.#expectedAt) this.rescan()
    if (handled > 0) return 0
    if (failures.length > 0) throw failures[0]
    const waits = dueIn.filter((wait) => wait !== null)
    const next = Math.min(...waits.map((wait) => (wait > 0 ? wait : settings.instantScanInterval)))
    this.#expectedAt = monotonicNow() + next - 1
    return Math.min(next, jittered(settings.scanInterval))
  }

  async #refreshRules(): Promise<void> {
    await this.rules.refresh()
    this.#refreshAt = monotonicNow() + SCANS_PER_REFRESH * this.runtime.settings.scanInterval
  }

  async #republish(dueIn: ReadonlyArray<number | null>): Promise<void> {
    const {store, settings, registry} = this.runtime
    const publisher = new Publisher(store, this.workerId, false)
    const tasks = registry.all.slice(0, this.#published)
    await publishDefinitions(this.runtime, this.rules, publisher, tasks, (job) => dueIn[JOBS.indexOf(job)] !== null)
    this.#republishAt = monotonicNow() + SCANS_PER_REPUBLISH * settings.scanInterval
  }
}
