import {skippingRefused} from '../database/refusals.js'
import type {Runtime} from '../runtime/runtime.js'
import type {Outcome} from '../store/outcomes.js'
import {type Rescued, type RunningRow, readExtras, rescueRunningRows} from '../store/running-rows.js'
import {removeWorkerIfDead, type WorkerRow} from '../store/workers.js'
import type {TaskEvents} from '../task/events.js'
import {traceFailure} from './tracing.js'

/**
 * Takes back the tasks of dead workers. The rescuer must itself have been in touch for the dead worker's whole
 * lease. Otherwise, after an outage, every worker would take all the others for dead.
 */
export async function rescueOrphans(
  runtime: Runtime,
  self: WorkerRow,
  workers: readonly WorkerRow[],
  orphans: readonly RunningRow[],
): Promise<void> {
  const {store, settings, reporter} = runtime
  const leases = new Map(orphans.map(({workerId}) => [workerId, self.lease]))
  for (const {id, alive, lease} of workers) {
    if (alive) leases.delete(id)
    else leases.set(id, lease)
  }
  for (const [workerId, lease] of leases) {
    if (self.inTouchFor < lease) continue
    const held = orphans.filter((orphan) => orphan.workerId === workerId)
    const outcomeOf = crashOutcomes(held, settings.crashLimit)
    const rescued: Rescued[] = []
    const refused = await skippingRefused(
      held.map(({id}) => id),
      async (ids) => {
        for (const one of await store.runAsWorker(rescueRunningRows, workerId, ids, outcomeOf)) rescued.push(one)
      },
    )
    reporter.refused('rescuing tasks', refused)
    if (rescued.length === held.length) await store.runAsWorker(removeWorkerIfDead, workerId)
    if (rescued.length === 0) continue
    reporter.log.warn({workerId, tasks: rescued.length}, 'Rescued the tasks of a dead worker')
    for (const {row, outcome} of rescued) {
      const {id, key, attempt} = row
      if (outcome.error) reporter.log.error({id, key, attempt, error: outcome.error}, 'Task failed')
      reporter.events.emit('rescued', {
        id,
        key,
        attempt,
        workerId,
        status: outcome.status as TaskEvents['rescued']['status'],
      })
    }
    runtime.wake({scan: true, dueWork: true})
    await traceCrashes(runtime, rescued)
  }
}

class WorkerDiedError extends Error {
  override readonly name = 'WorkerDiedError'
}

/** A dead worker has exported no span for its attempts. */
async function traceCrashes({store, settings: {tracing}}: Runtime, rescued: readonly Rescued[]): Promise<void> {
  if (!tracing) return
  const extras = await store.runAsWorker(
    readExtras,
    rescued.map(({row}) => row.id),
  )
  for (const {row, outcome} of rescued)
    void traceFailure(tracing, {...row, extra: extras.get(row.id) ?? null}, new WorkerDiedError(outcome.entry?.message))
}

/**
 * A crash counts against every task that the worker ran. A task fails only if it ran apart, which shows that it is the
 * cause.
 */
function crashOutcomes(held: readonly RunningRow[], crashLimit: number): (row: RunningRow) => Outcome {
  const suspects = held.filter(({suspect}) => suspect).length
  return ({id, attempt, workerId, cancelling, suspect, ...before}) => {
    const crashes = before.crashes + 1
    const entry = {event: 'crashed', attempt, workerId, message: 'Its worker died.'} as const
    if (cancelling) return {id, attempt, status: 'cancelled', entry}
    const ranApart = held.length === 1 || (suspect && suspects === 1)
    if (crashes < crashLimit || !ranApart) {
      return {id, attempt, status: 'initialized', crashes, suspect: crashes + 1 >= crashLimit, entry}
    }
    const error = `The task crashed its worker ${crashes === 1 ? 'once' : `${crashes} times in a row`} (crashLimit is ${crashLimit}).`
    return {id, attempt, status: 'failed', crashes, error, entry: {...entry, message: error}}
  }
}
