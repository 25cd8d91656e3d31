import type {SqlContext} from '../database/dialect.js'
import {type DbOperation, execute, selectOne} from '../database/operation.js'

export function* notify({dialect, tables}: SqlContext, payload: string): DbOperation<void> {
  if (dialect.channel) yield* execute(dialect.channel.notify(tables, payload))
}

export function* readChangeCounter({dialect}: SqlContext): DbOperation<string | undefined> {
  return (
    dialect.changeCounter && String((yield* selectOne<{data_version: unknown}>(dialect.changeCounter))?.data_version)
  )
}
