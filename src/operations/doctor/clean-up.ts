import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {classify} from '../../database/faults.js'
import {and, hasStatus, idColumn, notBuiltin, stillHasStatus, withIds} from '../../database/fragments.js'
import {atomically, type DbOperation, execute, select} from '../../database/operation.js'
import {serverMessageOf, skippingRefused} from '../../database/refusals.js'
import type {OperationContext} from '../../runtime/runtime.js'
import {InvalidStateError} from '../../task/errors.js'
import {warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'

const CHECK = 'clean-up'
/** Only the oldest rows are tried, because rows that the clean-up could not delete end up being the oldest. */
const TRIED_ROWS = 100
const NAMED_ROWS = 10

/** Deletes the oldest succeeded tasks in transactions that it rolls back, and reports what the database refuses. */
export async function diagnoseCleanUp({run}: OperationContext): Promise<Finding[]> {
  const ids = await run(findOldestSucceeded)
  const undo = new InvalidStateError('This error only rolls the deletion back.')
  const tryDeleting = (part: readonly string[]): Promise<void> =>
    run(deleteAndThrow, part, undo).catch((error: unknown) => {
      if (error !== undo) throw error
    })
  try {
    const refused = await skippingRefused(ids, tryDeleting)
    if (!refused[0]) return []
    const named = refused.slice(0, NAMED_ROWS).map(({id}) => id)
    const which = `${named.length === 1 ? 'id' : 'ids'} ${named.join(', ')}${refused.length > named.length ? ' and more' : ''}`
    return [
      warning(
        CHECK,
        `The clean-up cannot delete ${refused.length} of the ${ids.length} oldest succeeded tasks (${which}): ${serverMessageOf(refused[0].error)}`,
        'Delete the rows that refer to them, or give the foreign key "on delete cascade" or "on delete set null". If a trigger refuses, change that.',
      ),
    ]
  } catch (error) {
    if (classify(error) !== 'other') throw error
    const remedy = 'If the workers use this role, let it delete from the task table.'
    return [warning(CHECK, `This role cannot delete succeeded tasks: ${serverMessageOf(error)}`, remedy)]
  }
}

function* findOldestSucceeded({dialect, tables}: SqlContext): DbOperation<string[]> {
  // A table without transactions would not undo the deletion.
  if (dialect.migration.gta && !(yield* dialect.migration.gta.isTransactional(tables))) return []
  // There is no index hint, because `doctor` must work on a table that has lost the index.
  const rows = yield* select<{task_id: string}>(sql`
    select ${idColumn(dialect)} from ${tables.tasks} where ${hasStatus('succeeded')} and ${notBuiltin(dialect)}
    order by updated_at, id limit ${dialect.limit(TRIED_ROWS)}`)
  return rows.map((row) => row.task_id)
}

function* deleteAndThrow({dialect, tables}: SqlContext, ids: readonly string[], undo: Error): DbOperation<void> {
  yield* atomically()
  // A deferred foreign key would refuse only at the commit.
  if (dialect.probing.checkDeferred) yield* dialect.probing.checkDeferred()
  const free = yield* select<{task_id: string}>(sql`
    select ${idColumn(dialect)} from ${tables.tasks} ${dialect.using(tables, 'primary')}
    where ${and(withIds(dialect, ids), stillHasStatus('succeeded'))} ${dialect.skipLocked}`)
  yield* execute(
    dialect.deleteById(
      tables,
      withIds(
        dialect,
        free.map((row) => row.task_id),
      ),
    ),
  )
  throw undo
}
