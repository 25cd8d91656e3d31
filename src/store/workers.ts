import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {SqlContext} from '../database/dialect.js'
import type {Expressions} from '../database/expressions.js'
import {ago, textColumns, timeColumns} from '../database/fragments.js'
import {type DbOperation, execute, select} from '../database/operation.js'

export interface WorkerIdentity {
  id: string
  host: string
  pid: number
  keys: readonly string[]
  poolSize: number
  lease: number
}

export interface WorkerRow extends WorkerIdentity {
  alive: boolean
  startedAt: Date
  heartbeatAt: Date
  /** For how many milliseconds its heartbeats have arrived without a gap; 0 if they have stopped. */
  inTouchFor: number
}

/** A silence of this share of the lease counts as a gap. Any outage that lets a lease expire is longer than that. */
export const GAP_SHARE_OF_LEASE = 0.5

/** If the last heartbeat lies this many milliseconds in the future, the clock was set back. That is a gap too. */
const SET_BACK = 1000

/** Registers the worker or renews its lease. The statement is the same each time, so another thread can resend it. */
export function heartbeatStatement(
  {dialect, tables}: Pick<SqlContext, 'dialect' | 'tables'>,
  worker: WorkerIdentity,
): Sql {
  const keys = JSON.stringify(worker.keys)
  const expiry = dialect.fromNow(dialect.value(worker.lease, 'integer'))
  const {workers} = tables
  const gap = Math.round(worker.lease * GAP_SHARE_OF_LEASE)
  // Some servers assign from left to right, so heartbeat_at is read before it is written.
  const renewal = sql`
    in_touch_since = case when ${workers}.heartbeat_at not between ${ago(dialect, gap)} and ${ago(dialect, -SET_BACK)}
      then ${dialect.now} else ${workers}.in_touch_since end,
    heartbeat_at = ${dialect.now}, expires_at = ${expiry}, task_keys = ${keys}`
  return sql`
    insert into ${workers} (id, host, pid, task_keys, pool_size, lease, expires_at)
    values (${worker.id}, ${worker.host}, ${worker.pid}, ${keys}, ${worker.poolSize}, ${worker.lease}, ${expiry})
    ${dialect.onConflict('id', renewal)}`
}

export function heartbeat(db: SqlContext, worker: WorkerIdentity): DbOperation<number> {
  return execute(heartbeatStatement(db, worker))
}

export function removeWorker({tables}: SqlContext, id: string): DbOperation<number> {
  return execute(sql`delete from ${tables.workers} where id = ${id}`)
}

export function removeWorkerIfDead({dialect, tables}: SqlContext, id: string): DbOperation<number> {
  return execute(sql`delete from ${tables.workers} where id = ${id} and not ${isAlive(dialect)}`)
}

/**
 * Matches a live worker. After the clock is set back, a dead worker's lease has not expired, but its heartbeat lies in
 * the future.
 */
function isAlive(dialect: Expressions): Sql {
  return sql`(expires_at > ${dialect.now} and heartbeat_at <= ${dialect.fromNow(sql`coalesce(lease, 0) + ${sql.lit(SET_BACK)}`)})`
}

/** Matches the tasks whose worker is alive. */
export function hasLiveWorker({dialect, tables}: SqlContext): Sql {
  return sql`exists (select 1 from ${tables.workers} as holder where holder.id = worker_id and ${isAlive(dialect)})`
}

export function* readWorkers({dialect, tables}: SqlContext): DbOperation<WorkerRow[]> {
  const rows = yield* select<Record<string, unknown>>(sql`
    select id, ${textColumns(dialect, 'host', 'task_keys')}, pid, pool_size, lease, ${dialect.toMillis(dialect.now)} as now_ms,
      ${timeColumns(dialect, 'started_at', 'in_touch_since', 'heartbeat_at', 'expires_at')}
    from ${tables.workers} order by started_at, id`)
  return rows.map((row) => {
    const [now, heartbeatAt, lease] = [Number(row.now_ms), Number(row.heartbeat_at_ms), Number(row.lease)]
    const silence = now - heartbeatAt
    const hasGap = silence > lease * GAP_SHARE_OF_LEASE || silence < -SET_BACK
    return {
      id: String(row.id),
      host: String(row.host),
      pid: Number(row.pid),
      keys: JSON.parse(String(row.task_keys)) as string[],
      poolSize: Number(row.pool_size),
      lease,
      alive: Number(row.expires_at_ms) > now && silence >= -(lease + SET_BACK),
      startedAt: new Date(Number(row.started_at_ms)),
      heartbeatAt: new Date(heartbeatAt),
      inTouchFor: hasGap ? 0 : heartbeatAt - Number(row.in_touch_since_ms),
    }
  })
}
