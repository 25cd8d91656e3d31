import {idsOf} from '../database/fragments.js'
import type {Runtime} from '../runtime/runtime.js'
import {mergeWakeUps, type WakeUp} from '../runtime/wake-up.js'
import {findVisible, findWriters} from '../store/uncommitted.js'
import {clearTimer, detach, monotonicNow, setTimer} from '../task/host.js'

/*
 * Wakes workers when a transaction that the application opened has committed. Nothing tells us of that commit, and a
 * NOTIFY inside the transaction would make all such commits wait for one lock. So one statement, on a connection of
 * our own, looks for a task of each such enqueue until it can be seen.
 *
 * A task that was rolled back is never seen. So once a second the database is asked which transactions may still hold
 * each task, and a task that has outlived all of them is given up.
 */

const LOOK_EVERY = 8
const ASK_FOR_WRITERS_EVERY = 1000
const PAUSE_AFTER_ERROR = 1000
/** If the database stays away, the scans find the tasks. */
const MAX_ERRORS = 5
/** Further enqueues share the wake-up of the last task that is watched. */
const MAX_WATCHED = 1000

interface Watched {
  id: string
  wakeUp: WakeUp
  since: number
  writers?: readonly string[]
}

export class ForeignCommits {
  #watched: Watched[] = []
  #timer: NodeJS.Timeout | undefined
  #looking: Promise<void> | undefined
  #askedAt = 0
  #errors = 0

  constructor(private readonly runtime: Runtime) {}

  /** Sends `wakeUp` once the task with this id has been committed. */
  watch(id: string, wakeUp: WakeUp): void {
    const last = this.#watched[MAX_WATCHED - 1]
    if (last) last.wakeUp = mergeWakeUps([last.wakeUp, wakeUp])
    else this.#watched.push({id, wakeUp, since: monotonicNow()})
    if (!this.#timer && !this.#looking) this.#schedule(LOOK_EVERY / 4)
  }

  /** Sends the wake-ups that are left without looking, since their commits may have just happened. */
  stop(): void {
    clearTimer(this.#timer)
    this.#timer = undefined
    this.#wake(() => true)
  }

  #schedule(pause: number): void {
    const look = (): void => {
      this.#timer = undefined
      this.#looking = this.#look()
    }
    // The watch must keep neither the process nor the caller's async context alive.
    this.#timer = detach(() => setTimer(look, pause).unref())
  }

  async #look(): Promise<void> {
    try {
      const {store} = this.runtime
      const visible = await store.runAsWorker(findVisible, idsOf(this.#watched))
      this.#wake(({id}) => visible.has(id))
      await this.#giveUpRolledBack()
      this.#errors = 0
    } catch {
      if (++this.#errors >= MAX_ERRORS) this.#watched = []
    }
    this.#looking = undefined
    if (this.#watched.length > 0) this.#schedule(this.#errors > 0 ? PAUSE_AFTER_ERROR : LOOK_EVERY)
  }

  async #giveUpRolledBack(): Promise<void> {
    const longAgo = monotonicNow() - ASK_FOR_WRITERS_EVERY
    const old = this.#askedAt > longAgo ? [] : this.#watched.filter(({since}) => since <= longAgo)
    if (old.length === 0) return
    this.#askedAt = monotonicNow()
    const writersOf = await this.runtime.store.runAsWorker(findWriters, idsOf(old))
    for (const task of old) task.writers = writersOf(task.id).filter((writer) => task.writers?.includes(writer) ?? true)
    // The transaction may have committed since the last look, and a needless wake-up does no harm.
    this.#wake(({writers}) => writers?.length === 0)
  }

  #wake(isOver: (task: Watched) => boolean): void {
    const over = this.#watched.filter(isOver)
    if (over.length === 0) return
    this.#watched = this.#watched.filter((task) => !isOver(task))
    this.runtime.wake(mergeWakeUps(over.map(({wakeUp}) => wakeUp)))
  }
}
