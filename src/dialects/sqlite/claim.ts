import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Claim, KeyScan, SqlContext} from '../../database/dialect.js'
import {NOTHING, toRowset} from '../../database/fragments.js'
import {RANK, READY_INDEX} from '../../database/indexes.js'
import {atomically, type DbOperation, select} from '../../database/operation.js'
import {rowsOf} from './values.js'

const rank = sql.raw(RANK)

function claimable({dialect, tables}: SqlContext, key: Sql, expiresAfter: Sql, only?: Sql): Sql {
  return sql`${tables.tasks} ${dialect.using(tables, READY_INDEX)} where ${sql.raw(READY_INDEX.where)} and task_key = ${key}
    and (${expiresAfter} is null or updated_at > ${dialect.fromNow(sql`-${expiresAfter}`)}) ${only ? sql`and ${only}` : NOTHING}`
}

export function selectHeads(db: SqlContext, scans: readonly KeyScan[], fromRank: number, only?: Sql): Sql {
  const keys = toRowset(scans, {
    scan_key: ['text', (scan) => scan.key],
    expires_after: ['integer', (scan) => scan.expiresAfter],
  })
  return sql`
    select scan_key as task_key, (
      select ${rank} || ':' || id from ${claimable(db, sql`scan_key`, sql`expires_after`, only)} and ${rank} >= ${fromRank}
      order by ${rank}, id limit 1
    ) as head from ${rowsOf(keys)}`
}

export function* claim<Row>(
  db: SqlContext,
  {scans, toRank, limit, limitPerKey, only, assignments, columns}: Claim,
): DbOperation<Row[]> {
  if (scans.length > 1) yield* atomically()
  let claimed: Row[] = []
  for (const {key, expiresAfter, from} of scans) {
    if (claimed.length === limit) break
    // SQLite leaves no dead index entries, so there is nothing to skip within the rank.
    const rows = yield* select<Row>(sql`
      update ${db.tables.tasks} set ${assignments}
      where id in (
        select id from ${claimable(db, sql`${key}`, sql`${expiresAfter}`, only)} and ${rank} between ${from.rank} and ${toRank}
        order by ${rank}, id limit ${db.dialect.limit(Math.min(limitPerKey, limit - claimed.length))}
      )
      returning ${columns(rank, sql`attempts`)}`)
    claimed = claimed.concat(rows)
  }
  return claimed
}
