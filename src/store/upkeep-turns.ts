import {sql} from 'kysely'
import type {SqlContext} from '../database/dialect.js'
import {ago} from '../database/fragments.js'
import {type DbOperation, execute} from '../database/operation.js'

/** Returns true for one caller per interval, across all workers. */
export function* takeUpkeepTurn({dialect, tables}: SqlContext, name: string, interval: number): DbOperation<boolean> {
  const elapsed = sql`name = ${name} and (ran_at is null or ran_at <= ${ago(dialect, interval)})`
  return (yield* execute(sql`update ${tables.upkeep} set ran_at = ${dialect.now} where ${elapsed}`)) > 0
}

export function registerUpkeep({dialect, tables}: SqlContext, name: string): DbOperation<number> {
  return execute(
    sql`insert into ${tables.upkeep} (name) values (${name}) ${dialect.onConflict('name', sql`name = ${name}`)}`,
  )
}
