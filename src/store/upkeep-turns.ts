import {sql} from 'kysely'
import type {SqlContext} from '../database/dialect.js'
import {ago} from '../database/fragments.js'
import {type DbOperation, execute, selectOne} from '../database/operation.js'

/** Returns true for one caller per interval, across all workers. */
export function* takeUpkeepTurn({dialect, tables}: SqlContext, name: string, interval: number): DbOperation<boolean> {
  // If the last turn lies in the future, the clock has been set back.
  const take = sql`
    update ${tables.upkeep} set ran_at = ${dialect.now}
    where name = ${name} and (ran_at is null or ran_at not between ${ago(dialect, interval - 1)} and ${ago(dialect, -interval)})`
  if ((yield* execute(take)) > 0) return true
  if (yield* selectOne(sql`select 1 from ${tables.upkeep} where name = ${name}`)) return false
  // The row is missing in a new database, and after a reset.
  yield* execute(
    sql`insert into ${tables.upkeep} (name) values (${name}) ${dialect.onConflict('name', sql`name = ${name}`)}`,
  )
  return (yield* execute(take)) > 0
}
