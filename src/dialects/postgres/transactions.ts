import {randomBytes} from 'node:crypto'
import {PostgresDialect, sql} from 'kysely'
import type {KyselySupport, TransactionSupport} from '../../database/dialect.js'
import {fromDriverResult} from '../../database/result.js'
import {endsTransaction, headOfStatement} from '../../database/sql-text.js'
import {driverErrorIn} from '../../database/wrapped-errors.js'
import {guardLentClient} from './lent-client.js'

// Spelled out each time, because behind a pooler the session's defaults are not ours to set.
const BEGIN = 'begin isolation level read committed'

const NO_TRANSACTION = '25P01'
const IN_FAILED_TRANSACTION = '25P02'

/** A statement without parameters may be several. This also matches text in a value, which costs only a savepoint. */
const LATER_END = /;(?:\s|--[^\n]*\n|\/\*[^*]*\*\/)*(commit|end|abort|rollback|prepare\s+transaction)\b/i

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
  effectOf(statement) {
    if (endsTransaction(headOfStatement(statement))) return 'ends'
    return LATER_END.test(statement) ? 'unknown' : 'writes'
  },
  // biome-ignore lint/correctness/useYield: A failed transaction stays open, and refuses statements until its rollback.
  *survived() {
    return true
  },
  isAborted: (error) => driverErrorIn(error).code === IN_FAILED_TRANSACTION,
  *isOpen(tables) {
    try {
      // The insert takes this lock anyway, and the server gives it only within a transaction.
      yield sql`lock table ${tables.tasks} in row exclusive mode`
      return true
    } catch (error) {
      if (driverErrorIn(error).code === NO_TRANSACTION) return false
      throw error
    }
  },
  connectionId: sql`pg_backend_pid()`,
  *cancelTagged(tag) {
    yield sql`
      select pg_cancel_backend(pid)::text from pg_stat_activity
      where state = 'active' and pid <> pg_backend_pid() and strpos(query, ${tag}::text) > 0`
  },
  cancellation: {
    // Unlike a query for the backend's id, this lets the caller still set the isolation level.
    *mark() {
      const name = `task-cli ${randomBytes(6).toString('hex')}`
      yield sql`set local application_name = ${sql.lit(name)}`
      return name
    },
    *cancel(name) {
      yield sql`select pg_cancel_backend(pid)::text from pg_stat_activity where state = 'active' and application_name = ${name}`
    },
  },
  recognize(client: PgHandle) {
    if (client.totalCount !== undefined) return 'pool'
    if (!client.escapeIdentifier && !client.getTransactionStatus) return undefined
    return {
      query: async ({sql, parameters}) => fromDriverResult(await client.query(sql, parameters)),
      // A client that is busy may be waiting for the answer to its `begin`.
      isInTransaction() {
        const status = client.readyForQuery ? client.getTransactionStatus?.() : undefined
        return status ? status !== 'I' : undefined
      },
    }
  },
}

export const postgresKysely: KyselySupport = {
  sample: '$1 "a"',
  stockDialect: (pool) => new PostgresDialect({pool}),
  guard: guardLentClient,
  hangUp: 'select pg_terminate_backend(pg_backend_pid())',
}
