import {MysqlDialect} from 'kysely'
import type {KyselySupport, TransactionSupport} from '../../database/dialect.js'
import {fromDriverResult} from '../../database/result.js'

/** The members of mysql2's connections and pools that are used here. */
interface MysqlHandle {
  query(options: object, parameters: readonly unknown[]): Promise<unknown>
  promise?(): MysqlHandle
  beginTransaction?: unknown
  getConnection?: unknown
}

// The application may have told its connection to shape rows in another way.
const PLAIN_ROWS = {rowsAsArray: false, nestTables: false}

export const mysqlTransactions: TransactionSupport = {
  // The isolation level and the idle limit are set when the connection opens.
  beginOwn: () => 'begin',
  idleLimitClosesConnection: true,
  beginLent: ['set transaction isolation level read committed', 'begin'],
  beginForCaller: (isolationLevel) =>
    isolationLevel ? [`set transaction isolation level ${isolationLevel}`, 'begin'] : ['begin'],
  hasRolledBack: (fault) => fault === 'conflict',
  recognize(handle: MysqlHandle) {
    if (handle.getConnection) return 'pool'
    if (!handle.beginTransaction) return undefined
    const connection = handle.promise?.() ?? handle
    return {
      query: async ({sql}) => fromDriverResult(await connection.query({sql, ...PLAIN_ROWS}, [])),
      isOutsideTransaction: () => false,
    }
  },
}

export const mysqlKysely: KyselySupport = {
  sample: '? `a`',
  stockDialect: (pool) => new MysqlDialect({pool}),
}
