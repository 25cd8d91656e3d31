import {createHash} from 'node:crypto'
import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {ago} from '../../database/fragments.js'
import {type DbOperation, execute, selectOne} from '../../database/operation.js'

/*
 * Marks are rows of the upkeep table that say who wants a definition's schedule, and who does not.
 *
 *   cron:HASH:WORKER   this worker's definition of the key has a cron
 *   cron:HASH          an operator has removed the schedule, until a worker with that cron next starts
 */

const HASH_LENGTH = 24
/** A starting worker writes its marks before its own row, so a young mark is never taken for a dead worker's. */
const KEEP_MARKS = 3_600_000

/** A key may be as long as the whole name column, so the name holds its hash. */
export function removalMark(key: string): string {
  return `cron:${createHash('sha256').update(key).digest('hex').slice(0, HASH_LENGTH)}`
}

export function workerMark(key: string, workerId: string): string {
  return `${removalMark(key)}:${workerId}`
}

export function setMark({dialect, tables}: SqlContext, name: string): DbOperation<number> {
  return execute(sql`
    insert into ${tables.upkeep} (name, ran_at) values (${name}, ${dialect.now}) ${dialect.onConflict('name', sql`name = ${name}`)}`)
}

export function clearMark({tables}: SqlContext, name: string): DbOperation<number> {
  return execute(sql`delete from ${tables.upkeep} where name = ${name}`)
}

export function* hasAnyMark({dialect, tables}: SqlContext, names: readonly string[]): DbOperation<boolean> {
  const isNamed = dialect.among(dialect.exact(sql`name`), names, 'text')
  return (yield* selectOne(sql`select 1 from ${tables.upkeep} where ${isNamed}`)) !== undefined
}

export function clearMarksOfGoneWorkers({dialect, tables}: SqlContext): DbOperation<number> {
  const workerId = sql`substr(name, ${sql.lit(workerMark('', '').length + 1)})`
  return execute(sql`
    delete from ${tables.upkeep} where name like 'cron:%:%' and ran_at < ${ago(dialect, KEEP_MARKS)}
      and not exists (select 1 from ${tables.workers} where id = ${workerId})`)
}
