import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Claim, KeyScan, SqlContext} from '../../database/dialect.js'
import {and, withIds} from '../../database/fragments.js'
import {READY_INDEX} from '../../database/indexes.js'
import {atomically, type DbOperation, execute, select} from '../../database/operation.js'

function claimable({dialect, tables, clock}: SqlContext, {key, expiresAfter}: KeyScan, range: Sql, only?: Sql): Sql {
  const fresh = expiresAfter !== null && sql`updated_at > ${clock.ago(expiresAfter)}`
  // The index gives the order. A sort would first lock the whole backlog.
  return sql`${tables.tasks} ${dialect.using(tables, READY_INDEX)} where ${and(sql`ready_key = ${key}`, range, fresh, only)} order by ready_rank, id`
}

export function selectHeads(db: SqlContext, scans: readonly KeyScan[], fromRank: number, only?: Sql): Sql {
  const heads = scans.map(
    (scan) => sql`(
      select ready_key as task_key, concat(ready_rank, ':', id) as head
      from ${claimable(db, scan, sql`ready_rank >= ${fromRank}`, only)} limit 1)`,
  )
  return sql.join(heads, sql` union all `)
}

/** MySQL has no `returning`, so the rows are locked and read first, and updated after. */
export function* claim<Row extends {task_id: string}>(
  db: SqlContext,
  {scans, toRank, limit, limitPerKey, only, assignments, columns}: Claim,
): DbOperation<Row[]> {
  const {dialect, tables} = db
  yield* atomically()
  let claimed: Row[] = []
  for (const scan of scans) {
    if (claimed.length === limit) break
    const {rank, id} = scan.from
    const range = sql`(ready_rank = ${rank} and id >= ${dialect.value(id, 'id')} or ready_rank > ${rank} and ready_rank <= ${toRank})`
    const rows = yield* select<Row>(sql`
      select ${columns(sql`ready_rank`, sql`attempts + 1`)} from ${claimable(db, scan, range, only)}
      limit ${dialect.limit(Math.min(limitPerKey, limit - claimed.length))} for update skip locked`)
    claimed = claimed.concat(rows)
  }
  if (claimed.length === 0) return claimed
  const ids = claimed.map((row) => row.task_id)
  yield* execute(sql`
    update ${tables.tasks} ${dialect.using(tables, 'primary')} set ${assignments} where ${withIds(dialect, ids)}`)
  return claimed
}
