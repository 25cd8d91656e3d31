import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {hasStatus, readNow, withKeys} from '../../database/fragments.js'
import {atomically, type DbOperation, execute, selectOne} from '../../database/operation.js'
import {type ClaimRequest, type ClaimResult, claimTasks} from '../../store/claim.js'
import type {KeyControl, KeyControls} from '../../store/key-controls.js'
import {countWorkersFor, type QueueState} from '../../store/queue-state.js'
import {formatDuration} from '../../task/duration.js'
import type {RateLimit} from '../../task/limits.js'
import {effectiveLimits, isLimited, type Limits, NO_LIMITS} from '../../task/limits.js'
import type {Waiting} from '../../task/record.js'
import {quote} from '../../task/text.js'
import {afterClockChange, logStarts, rateAllowance, type StartLog} from './start-log.js'

/*
 * Limits. A key can have a concurrency limit and a rate limit, from its definition or from an operator, who wins.
 *
 * The limits are exact across all workers: a claim from a limited key locks the key's row in the keys table, counts the
 * running tasks, and reads the recent starts from that row. A key without limits takes no lock.
 */

/** Returns the limits that apply to a key, as its row in the keys table has them. */
export function storedLimits(control: KeyControl | undefined): Limits {
  return effectiveLimits(control?.defined ?? NO_LIMITS, control?.override)
}

/** Claims from one key, as far as its limits allow. */
export function* claimLimited(
  db: SqlContext,
  request: ClaimRequest,
  {concurrency, rateLimit}: Limits,
): DbOperation<ClaimResult> {
  const {dialect, tables} = db
  const key = request.scans[0]?.key ?? ''
  yield* atomically()
  const control = yield* selectOne<{recent_starts: string | null}>(
    sql`select recent_starts from ${tables.keys} where task_key = ${key} ${dialect.skipLocked}`,
  )
  // Another worker is claiming from this key just now.
  if (!control) return {tasks: [], throttled: {wait: 10}}
  const usage = yield* selectOne<{running: unknown; now_ms: unknown}>(sql`
    select count(*) as running, ${dialect.toMillis(dialect.now)} as now_ms from ${tables.tasks} ${dialect.using(tables, 'status')}
    where ${hasStatus('running')} and ${withKeys(dialect, [key])}`)
  const writeLog = (starts: StartLog): DbOperation<number> =>
    execute(sql`update ${tables.keys} set recent_starts = ${JSON.stringify(starts)} where task_key = ${key}`)
  const stored = JSON.parse(control.recent_starts ?? '[]') as StartLog
  const log = afterClockChange(stored, rateLimit?.interval ?? 0, Number(usage?.now_ms)) ?? stored
  if (log !== stored) yield* writeLog(log)
  const rate = rateLimit && rateAllowance(log, rateLimit, Number(usage?.now_ms))
  const room = concurrency === null ? request.limit : concurrency - Number(usage?.running)
  const limit = Math.min(request.limit, request.limitPerKey, room, rate?.allowed ?? room)
  if (limit <= 0) return {tasks: [], throttled: {wait: rate?.allowed === 0 ? rate.wait : null}}
  const tasks = yield* claimTasks(db, {...request, limit, limitPerKey: limit})
  // Written without a rate limit too: Galera's nodes do not see each other's locks, only each other's writes.
  if (tasks.length > 0) {
    // Logged at a time after the claim's, so that the window never reopens early.
    const now = rateLimit ? yield* readNow(db) : Number(usage?.now_ms)
    yield* writeLog(logStarts(log, rateLimit ?? {limit, interval: 1}, now, tasks.length))
  }
  if (tasks.length === room && concurrency !== null) return {tasks, throttled: {wait: null}}
  return tasks.length === rate?.allowed ? {tasks, throttled: {wait: 0}} : {tasks}
}

/** Returns the milliseconds until the rate limit lets the next task of the key start. */
export function* readRateWait(db: SqlContext, key: string, rateLimit: RateLimit<number>): DbOperation<number> {
  const row = yield* selectOne<{recent_starts: string | null}>(
    sql`select recent_starts from ${db.tables.keys} where task_key = ${key}`,
  )
  return rateAllowance(JSON.parse(row?.recent_starts ?? '[]') as StartLog, rateLimit, yield* readNow(db)).wait
}

/** A limited key's backlog still counts as abnormal if no live worker handles the key, or if its tasks expire. */
export function isHeldByLimits({controls, workers}: QueueState, key: string): boolean {
  const control = controls.get(key)
  return isLimited(storedLimits(control)) && control?.expiresAfter === null && countWorkersFor(workers, key) > 0
}

export function explainLimits(controls: KeyControls, key: string): Waiting | undefined {
  const {concurrency, rateLimit} = storedLimits(controls.get(key))
  const parts = [
    concurrency && `${concurrency} at once`,
    rateLimit && `${rateLimit.limit} per ${formatDuration(rateLimit.interval)}`,
  ].filter(Boolean)
  if (parts.length === 0) return undefined
  return {reason: 'limited', message: `The key ${quote(key)} is limited to ${parts.join(' and ')}.`}
}
