// The `progress` check: whether live workers start the tasks that wait for them. It watches the queue for a moment, so
// it notices a stall even if it cannot name the cause.
import type {KeyScan} from '../../database/dialect.js'
import {diagnoseSlowness, isHeld} from '../../features/when-explaining.js'
import type {OperationContext} from '../../runtime/runtime.js'
import {findHeads} from '../../store/claim.js'
import {nextTaskDueIn, readDueWork} from '../../store/due-work.js'
import {type QueueState, readQueueState, workersFor} from '../../store/queue-state.js'
import {findRunningRows} from '../../store/running-rows.js'
import type {WorkerRow} from '../../store/workers.js'
import {formatDuration} from '../../task/duration.js'
import {countOf, orOk, problem, warning} from '../../task/findings.js'
import {monotonicNow, sleep} from '../../task/host.js'
import type {Finding} from '../../task/reports.js'
import {quote} from '../../task/text.js'
import {backlog} from '../status.js'
import {nameLockHolders} from './access.js'
import type {CheckRunner} from './check-runner.js'

/** Longer than two scans at the default interval. */
const WATCH = 2500
const LOOK_INTERVAL = 250
const CAUSES = 'A transaction may have locked the row, or the workers may be stopping or failing; see their logs.'

interface Stall {
  /** The first claimable task of each key that has not moved. */
  heads: Map<string, string>
  /** For how many milliseconds the same scheduled task has been due, or 0. */
  overdue: number
}

export async function diagnoseProgress(runner: CheckRunner): Promise<Finding[]> {
  const {context} = runner
  const state = await context.run(readQueueState)
  const live = state.workers.filter(({alive}) => alive)
  if (live.length === 0) return []
  const waiting = (await backlog(context)).filter(
    ({key, oldestWait}) => oldestWait !== null && !isHeld(state, key) && workersFor(live, key).length > 0,
  )
  const scans = waiting.map(({key}) => ({key, expiresAfter: state.controls.get(key)?.expiresAfter ?? null}))
  const {heads, overdue} = await watch(context, scans)
  const running = await context.run(findRunningRows)
  const isFull = ({id, poolSize}: WorkerRow): boolean =>
    running.filter(({workerId}) => workerId === id).length >= poolSize
  // Workers that are busy with other keys may have a free slot at any one moment.
  const isBusy = heads.size < scans.length
  const faults: Finding[] = []
  for (const {key, initialized, oldestWait} of waiting) {
    const head = heads.get(key)
    if (head === undefined) continue
    const workers = workersFor(live, key)
    const subject = `${quote(key)} has ${countOf(initialized, 'waiting task')}, and task ${head} did not start while doctor watched`
    const locks = await nameLockHolders(runner, 'progress', `${subject}. It is locked`, [head])
    const slowness = diagnoseSlowness(state, key, subject)
    const normalWait = twoScansOf(context, state, workers)
    if (locks.length > 0) faults.push(...locks)
    else if (workers.every(isFull)) {
      const remedy = 'Add a worker or raise --pool-size. To see what holds the slots, run: task-cli worker list'
      faults.push(warning('progress', `${subject}. Every slot of its workers is in use.`, remedy))
    } else if (slowness) faults.push(slowness)
    else if ((oldestWait ?? 0) + WATCH >= normalWait) {
      const report = isBusy || normalWait > WATCH ? warning : problem
      faults.push(
        report('progress', `${subject}, though a worker has a free slot.`, `${CAUSES} ${runner.probing.lockAdvice}`),
      )
    }
  }
  if (overdue >= twoScansOf(context, state, live)) {
    const message = `A scheduled task has been due for ${formatDuration(Math.round(overdue / 1000) * 1000)}, and no worker has made it claimable.`
    faults.push(problem('progress', message, `${CAUSES} ${runner.probing.lockAdvice}`))
  }
  return orOk(faults, 'progress', 'Workers start the tasks that are due.')
}

function twoScansOf({settings}: OperationContext, {timeouts}: QueueState, workers: readonly WorkerRow[]): number {
  return 2 * Math.min(...workers.map(({id}) => (timeouts.get(id) ?? settings).scanInterval))
}

/** Returns what has not moved after `WATCH`. It returns sooner if everything has moved, and takes no lock. */
async function watch({run}: OperationContext, scans: readonly KeyScan[]): Promise<Stall> {
  const look = async (): Promise<Stall> => ({
    heads: new Map([...(await run(findHeads, scans, false))].map(([key, {id}]) => [key, id])),
    overdue: Math.max(0, -((await run(readDueWork, [nextTaskDueIn])).dueIn[0] ?? 0)),
  })
  const still = await look()
  const end = monotonicNow() + WATCH
  while ((still.heads.size > 0 || still.overdue > 0) && monotonicNow() < end) {
    const began = monotonicNow()
    await sleep(LOOK_INTERVAL)
    const slept = monotonicNow() - began
    const now = await look()
    for (const [key, id] of still.heads) if (now.heads.get(key) !== id) still.heads.delete(key)
    // While the same task is the first that is due, its delay grows with the clock.
    still.overdue = still.overdue > 0 && now.overdue >= still.overdue + slept * 0.9 ? now.overdue : 0
  }
  return still
}
