import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import {selectOne} from '../../database/operation.js'
import type {Tables} from '../../database/tables.js'
import type {OperationContext} from '../../runtime/runtime.js'
import type {Store} from '../../store/store.js'
import {ok, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {UNFINISHED_STATUSES} from '../../task/status.js'
import {quote} from '../../task/text.js'

/** Says what in the database URL has no effect, or may not mean what the user expects. */
export async function diagnoseUrl({run}: OperationContext, {database, location}: Store): Promise<Finding[]> {
  const {ignored = [], doubt} = database.target ?? {}
  const findings = [doubt, location?.warning].flatMap((one) => (one ? warning('url', one.message, one.remedy) : []))
  if (location && !location.warning) {
    findings.push(ok('url', `The tasks are in the schema ${quote(location.tables.schema)}, as the URL says.`))
  }
  const other = location?.passedOver
  if (other && (await run(() => selectOne(selectUnfinished(other))))) {
    findings.push(
      warning(
        'url',
        `The schema ${quote(other.schema)} has another queue with unfinished tasks, which this URL does not reach.`,
        `If they are this application's, run a worker with --table ${other.schema}.${other.name} until they are done.`,
      ),
    )
  }
  if (ignored.length > 0) findings.push(ok('url', `These parameters of the URL are ignored: ${ignored.join(', ')}.`))
  return findings
}

function selectUnfinished({tasks}: Tables): Sql {
  return sql`select 1 from ${tasks} where task_status in (${sql.join(UNFINISHED_STATUSES)}) limit 1`
}
