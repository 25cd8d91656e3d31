import {sql} from 'kysely'
import type {IdentitySupport} from '../../database/dialect.js'
import {select, selectOne} from '../../database/operation.js'

const SYNTAX_ERROR = 1064

/** Only the server counts. Statements name the manager's database, so a session's default database does not matter. */
export const mysqlIdentity: IdentitySupport = {
  *identify() {
    const row = yield* selectOne<{answer: string}>(
      sql`select cast(concat('the server ', @@hostname, ':', @@port, ' with its data in ', @@datadir) as binary) as answer`,
    )
    return String(row?.answer)
  },
  *identifyCluster() {
    const rows = yield* select<object>(sql`show global status like 'wsrep_cluster_state_uuid'`)
    rows.push(...(yield* select<object>(sql`show global variables like 'group_replication_group_name'`)))
    return rows.map((row) => String(Object.values(row)[1] ?? '')).find((name) => /[^0-]/.test(name))
  },
  isSyntaxError: ({errno}) => errno === SYNTAX_ERROR,
}
