import {sql} from 'kysely'
import type {SqlContext} from '../database/dialect.js'
import {withIds} from '../database/fragments.js'
import {type DbOperation, execute} from '../database/operation.js'
import type {Due} from '../task/run-options.js'
import {toDue} from './transitions.js'

/** Gives a dry run's staged tasks the due time that they were enqueued with. */
export function releaseStaged(db: SqlContext, ids: readonly string[], due: Due): DbOperation<number> {
  return execute(sql`update ${db.tables.tasks} set ${toDue(db, due)} where ${withIds(db.dialect, ids)}`)
}

export function discardStaged({dialect, tables}: SqlContext, ids: readonly string[]): DbOperation<number> {
  return execute(dialect.deleteById(tables, withIds(dialect, ids)))
}
