import type {SqlContext} from '../database/dialect.js'
import type {MovableClock} from '../database/movable-clock.js'
import type {DbOperation} from '../database/operation.js'
import type {KeyRules} from '../features/at-claim.js'
import {FEATURE_JOBS, withDefinedSchedules} from '../features/in-background.js'
import type {Runtime} from '../runtime/runtime.js'
import {findHeads} from '../store/claim.js'
import {nextTaskDueIn, readDueWork} from '../store/due-work.js'
import {findRunningRows} from '../store/running-rows.js'
import {InvalidStateError} from '../task/errors.js'
import {nextTurn} from '../task/host.js'
import type {Worker} from './worker.js'

export interface DryRun extends Runtime {
  readonly worker: Worker | undefined
  readonly enqueuer: {drained(): Promise<void>}
}

/**
 * Moves the clock from one due time to the next, and lets the worker finish at each. The clock stands still meanwhile,
 * so the result does not depend on how fast the handlers are.
 */
export async function advanceTime(dryRun: DryRun, clock: MovableClock, milliseconds: number): Promise<void> {
  const startedWorker = (): Worker => {
    if (!dryRun.worker) throw new InvalidStateError('advanceTime needs a started manager. Call start first.')
    return dryRun.worker
  }
  startedWorker()
  clock.stopAt(clock.now)
  const end = clock.now + milliseconds
  try {
    await withDefinedSchedules(dryRun, async () => {
      for (;;) {
        const worker = startedWorker()
        await worker.slots.whenNoneHeld()
        await dryRun.enqueuer.drained()
        const dueIn = await dryRun.store.runAsWorker(readNextWorkIn, worker.rules)
        if (dueIn > 0 && worker.slots.held.length === 0) {
          if (clock.now === end) return
          clock.stopAt(Math.min(clock.now + dueIn, end))
          await worker.clockMoved()
        }
        worker.wake({scan: true, dueWork: true})
        await nextTurn()
      }
    })
  } finally {
    clock.resume()
  }
}

/**
 * Returns the milliseconds until the worker has something to do. A dry run's database answers at once, so no task
 * can change its status between these statements.
 */
function* readNextWorkIn(db: SqlContext, rules: KeyRules): DbOperation<number> {
  if ((yield* findRunningRows(db)).length > 0) return 0
  const {dueIn} = yield* readDueWork(db, [nextTaskDueIn, ...FEATURE_JOBS.map((job) => job.dueIn)])
  const waits = dueIn.filter((wait) => wait !== null)
  for (const key of (yield* findHeads(db, rules.scans, true)).keys()) waits.push(yield* rules.claimableIn(db, key))
  return Math.min(...waits)
}
