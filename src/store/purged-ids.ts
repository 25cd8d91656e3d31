import {sql} from 'kysely'
import type {SqlContext} from '../database/dialect.js'
import {compareIds, textColumns} from '../database/fragments.js'
import {atomically, type DbOperation, execute, selectOne} from '../database/operation.js'

/*
 * A `cleanSucceeded` task leaves no row, and neither does a failed task that was purged. So that `waitFor` can tell
 * them apart, a purge notes the ids of the unsuccessful tasks that it deletes, in one row of the settings table.
 */

const NAME = 'purged_unsuccessful'
/**
 * Beyond this, the lowest ranges are merged. `waitFor` may then report a success as purged, but never a failure as a
 * success.
 */
const MAX_RANGES = 1000

type IdRange = [first: string, last: string]

function* readRanges({dialect, tables}: SqlContext): DbOperation<IdRange[]> {
  const row = yield* selectOne<{setting: string | null}>(
    sql`select ${textColumns(dialect, 'setting')} from ${tables.settings} where name = ${NAME}`,
  )
  return JSON.parse(row?.setting ?? '[]') as IdRange[]
}

export function* notePurgedUnsuccessful(db: SqlContext, ids: readonly string[]): DbOperation<void> {
  const {dialect, tables} = db
  yield* atomically()
  // This locks the row, whether it is new or not.
  yield* execute(
    sql`insert into ${tables.settings} (name) values (${NAME}) ${dialect.onConflict('name', sql`name = ${NAME}`)}`,
  )
  const ranges = merge([...(yield* readRanges(db)), ...ids.map((id): IdRange => [id, id])])
  yield* execute(sql`update ${tables.settings} set setting = ${JSON.stringify(ranges)} where name = ${NAME}`)
}

export function* wasPurgedUnsuccessful(db: SqlContext, id: string): DbOperation<boolean> {
  return (yield* readRanges(db)).some(([first, last]) => compareIds(first, id) <= 0 && compareIds(id, last) <= 0)
}

function merge(ranges: IdRange[]): IdRange[] {
  const merged: IdRange[] = []
  for (const [first, last] of ranges.sort(([left], [right]) => compareIds(left, right))) {
    const previous = merged.at(-1)
    if (!previous || BigInt(first) > BigInt(previous[1]) + 1n) merged.push([first, last])
    else if (compareIds(last, previous[1]) > 0) previous[1] = last
  }
  const [lowest] = merged.splice(0, Math.max(0, merged.length - MAX_RANGES))
  if (lowest && merged[0]) merged[0][0] = lowest[0]
  return merged
}
