import {PostgresDialect} from 'kysely'
import type {KyselySupport, TransactionSupport} from '../../database/dialect.js'
import {fromDriverResult} from '../../database/result.js'
import {guardLentClient} from './lent-client.js'

// Spelled out each time, because behind a pooler the session's defaults are not ours to set.
const BEGIN = 'begin isolation level read committed'

/** The members of pg's clients and pools that are used here. */
interface PgHandle {
  query(sql: string, parameters: readonly unknown[]): Promise<unknown>
  escapeIdentifier?: unknown
  getTransactionStatus?(): string | null
  readyForQuery?: boolean
  totalCount?: number
}

export const postgresTransactions: TransactionSupport = {
  beginOwn: (idleLimit) =>
    idleLimit ? `${BEGIN}; set local idle_in_transaction_session_timeout = ${idleLimit}` : BEGIN,
  beginLent: [BEGIN],
  beginForCaller: (isolationLevel) => [isolationLevel ? `begin isolation level ${isolationLevel}` : 'begin'],
  // A failed transaction stays open, and refuses every statement until its rollback.
  hasRolledBack: () => false,
  recognize(client: PgHandle) {
    if (client.totalCount !== undefined) return 'pool'
    if (!client.escapeIdentifier && !client.getTransactionStatus) return undefined
    return {
      query: async ({sql, parameters}) => fromDriverResult(await client.query(sql, parameters)),
      // A client that is busy may be waiting for the answer to its `begin`.
      isOutsideTransaction: () => client.getTransactionStatus?.() === 'I' && client.readyForQuery === true,
    }
  },
}

export const postgresKysely: KyselySupport = {
  sample: '$1 "a"',
  stockDialect: (pool) => new PostgresDialect({pool}),
  guard: guardLentClient,
  // After a swallowed error PostgreSQL answers the commit with a rollback, which Kysely takes for success.
  async beforeCommit(query) {
    await query({sql: 'select 1', parameters: []})
  },
}
