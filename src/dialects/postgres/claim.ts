import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Claim, KeyScan, SqlContext} from '../../database/dialect.js'
import {NOTHING, toRowset} from '../../database/fragments.js'
import {RANK, READY_INDEX} from '../../database/indexes.js'
import {type DbOperation, select} from '../../database/operation.js'
import {rowsOf} from './values.js'

const rank = sql.raw(RANK)

function claimable({dialect, tables}: SqlContext, only?: Sql): Sql {
  return sql`${tables.tasks} where ${sql.raw(READY_INDEX.where)} and task_key = scan_key
    and (expires_after is null or updated_at > ${dialect.fromNow(sql`-expires_after`)}) ${only ? sql`and ${only}` : NOTHING}`
}

export function selectHeads(db: SqlContext, scans: readonly KeyScan[], fromRank: number, only?: Sql): Sql {
  const keys = toRowset(scans, {
    scan_key: ['text', (scan) => scan.key],
    expires_after: ['integer', (scan) => scan.expiresAfter],
  })
  return sql`
    select scan_key as task_key, head from ${rowsOf(keys)} cross join lateral (
      select ${rank} || ':' || id as head from ${claimable(db, only)} and ${rank} >= ${fromRank}::integer
      order by ${rank}, id limit 1
    ) as first`
}

/**
 * One statement, whatever the number of keys. The array is built once, so no plan can lock more than the limit. A
 * locked row stays where it is, so its address finds it again with no index.
 */
export function claim<Row>(
  db: SqlContext,
  {scans, toRank, limit, limitPerKey, only, assignments, columns}: Claim,
): DbOperation<Row[]> {
  const keys = toRowset(scans, {
    scan_key: ['text', (scan) => scan.key],
    expires_after: ['integer', (scan) => scan.expiresAfter],
    from_rank: ['integer', (scan) => scan.from.rank],
    from_id: ['id', (scan) => scan.from.id],
  })
  return select(sql`
    update ${db.tables.tasks} set ${assignments}
    where ctid = any(array(
      select place from ${rowsOf(keys)} cross join lateral (
        select ctid as place from ${claimable(db, only)} and (${rank}, id) >= (from_rank::integer, from_id) and ${rank} <= ${toRank}::integer
        order by ${rank}, id limit ${db.dialect.limit(limitPerKey)} for update skip locked
      ) as next
      limit ${limit}::integer
    ))
    returning ${columns(rank, sql`attempts`)}`)
}
