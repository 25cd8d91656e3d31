import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {idColumn, withIds} from '../../database/fragments.js'
import {type DbOperation, select} from '../../database/operation.js'
import type {Candidate, Refusal} from '../../store/changes.js'
import {fromHolder} from './unique.js'

/**
 * Returns a function that says why a candidate cannot become unfinished again, or else reserves its unique key for it.
 * `reserved` maps each task key and unique key to the earlier candidate that will take it.
 */
export function* uniqueKeyRefusals(
  db: SqlContext,
  candidates: readonly Candidate[],
  reserved: Map<string, string>,
): DbOperation<Refusal> {
  const holders = yield* findHolders(
    db,
    candidates.filter(({uniqueKey}) => uniqueKey !== null).map(({id}) => id),
  )
  return ({id, key, uniqueKey}) => {
    if (uniqueKey === null) return undefined
    const slot = `${key}\0${uniqueKey}`
    const holder = holders.get(id) ?? reserved.get(slot) ?? id
    if (holder !== id) return `task ${holder} is unfinished and has the same unique key`
    reserved.set(slot, id)
    return undefined
  }
}

/** Returns, for each task, the unfinished task that has its unique key. That may be the task itself. */
function* findHolders(db: SqlContext, ids: readonly string[]): DbOperation<Map<string, string | null>> {
  if (ids.length === 0) return new Map()
  const {dialect, tables} = db
  const holder = sql`(select id ${fromHolder(db, sql`own.task_key`, sql`own.unique_key`)})`
  const rows = yield* select<{task_id: string; holder_id: string | null}>(sql`
    select ${idColumn(dialect)}, ${dialect.digits(holder)} as holder_id
    from ${tables.tasks} as own ${dialect.using(tables, 'primary')} where ${withIds(dialect, ids)}`)
  return new Map(rows.map((row) => [row.task_id, row.holder_id]))
}
