// What the features do in a worker's background.

import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import type {Publisher} from '../runtime/publisher.js'
import type {BackgroundJob, Runtime} from '../runtime/runtime.js'
import {SetAside} from '../runtime/set-aside.js'
import type {RegisteredTask} from '../task/definition.js'
import type {KeyRules} from './at-claim.js'
import {cronJob} from './cron/cron.js'
import {publishSchedules} from './cron/publish.js'
import {areLimitsPublished, publishLimits} from './limits/operations.js'
import {orderJob, repairOrder, unsettledDueIn} from './order/order.js'

export {withDefinedSchedules} from './cron/dry-run.js'

/** Each worker's scheduler runs these when they fall due, in this order. */
export const FEATURE_JOBS: readonly BackgroundJob[] = [cronJob, orderJob]

/**
 * Stores what definitions say about features, so that commands and other workers know it. A worker does this for new
 * definitions, and then every few scans, because a reset of the database or another release may have undone it.
 * `isInUse` returns whether a job has any rows to look after.
 */
export async function publishDefinitions(
  runtime: Runtime,
  rules: KeyRules,
  publisher: Publisher,
  tasks: readonly RegisteredTask[],
  isInUse: (job: BackgroundJob) => boolean = () => true,
): Promise<void> {
  for (const task of tasks) {
    const [stored, expiry] = [rules.controls.get(task.key), rules.expiryOf(task)]
    if (areLimitsPublished(stored, task, expiry)) continue
    if (!stored || (await publisher.decides(task.key))) await publishLimits(runtime, task, expiry)
  }
  if (isInUse(cronJob) || tasks.some(({cron}) => cron)) await publishSchedules(runtime, publisher, tasks)
}

/** Is true while a job is about to make a task claimable. The queue is not idle until then. */
export function hasPendingJobs(db: SqlContext): Sql {
  return sql`${unsettledDueIn(db)} is not null`
}

/** Mends what changes by hand have broken. One worker calls this before each check for abnormal tasks. */
export async function repairFeatures(runtime: Runtime): Promise<void> {
  await repairOrder(runtime)
}

/** Finishes what the worker's last outcomes have left to do, since it may be the last worker. */
export async function beforeWorkerStops(runtime: Runtime): Promise<void> {
  const {store, reporter} = runtime
  await orderJob.run(runtime, new SetAside(store.dialect, (rows) => reporter.refused(orderJob.during, rows)))
}
