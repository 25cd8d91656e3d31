import {sql} from 'kysely'
import type {IdentitySupport} from '../../database/dialect.js'
import {selectOne} from '../../database/operation.js'

export const postgresIdentity: IdentitySupport = {
  // The start time tells a server from its copies, which share its system identifier.
  *identify() {
    const row = yield* selectOne<{answer: string}>(sql`
      select current_database()::text || ' of the server that started at '
        || to_char(pg_postmaster_start_time() at time zone 'UTC', 'YYYY-MM-DD HH24:MI:SS.US') || ' UTC' as answer`)
    return String(row?.answer)
  },
  isSyntaxError: ({code}) => /^42(601|883|703)$/.test(String(code)),
}
