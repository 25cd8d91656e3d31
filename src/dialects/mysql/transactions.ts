import {MysqlDialect, sql} from 'kysely'
import type {KyselySupport, StatementEffect, TransactionSupport} from '../../database/dialect.js'
import {type DbOperation, select, selectOne} from '../../database/operation.js'
import {fromDriverResult} from '../../database/result.js'
import {endsTransaction, headOfStatement} from '../../database/sql-text.js'
import {driverErrorIn} from '../../database/wrapped-errors.js'

/** The members of mysql2's connections and pools that are used here. */
interface MysqlHandle {
  query(options: object, parameters: readonly unknown[]): Promise<unknown>
  promise?(): MysqlHandle
  beginTransaction?: unknown
  getConnection?: unknown
}

// The application may have told its connection to shape rows in another way.
const PLAIN_ROWS = {rowsAsArray: false, nestTables: false}

/** Under MariaDB's `sql_mode = ORACLE`, `begin` opens a block of statements. */
const START = 'start transaction'

const STATUS = {inTransaction: 1, autocommit: 2}
const NO_SUCH_SAVEPOINT = 1305
const NOT_PREPARABLE = 1295

// Triggers and stored functions may not commit, so these statements never do.
const READS = /^(\(|(select|show|explain|describe)\b)/i
const WRITES = /^(insert|update|delete|replace|with|do)\b/i
const LOCKS_ROWS = /\bfor\s+(update|share)\b|\block\s+in\s+share\b/i
const BEGINS_ANOTHER = /^(begin(?!\s+not\b)|start\s+transaction|lock\s+tables?)\b/i
const COMMITS_FIRST =
  /^((create|drop)(?!\s+(or\s+replace\s+)?(temporary|prepare)\b)|alter|rename|truncate|grant|revoke|flush|optimize|repair|(analyze|check)\s+table)\b/i
/** A connection can be set to run several statements at once. */
const ANOTHER_STATEMENT = /;\s*\S/
/** Text as our own statements write it. It never holds a quote or a backslash. */
const PLAIN_TEXT = /_utf8mb4'[^'\\]*'/g

function effectOf(statement: string): StatementEffect {
  const head = headOfStatement(statement)
  if (endsTransaction(head) || BEGINS_ANOTHER.test(head)) return 'ends'
  if (COMMITS_FIRST.test(head)) return 'commitsFirst'
  // A savepoint around one of these would release the caller's own.
  if (/^(savepoint|release|rollback)\b/i.test(head)) return 'writes'
  if (statement.includes(';') && ANOTHER_STATEMENT.test(statement.replace(PLAIN_TEXT, ''))) return 'unknown'
  if (READS.test(head)) return LOCKS_ROWS.test(statement) ? 'writes' : 'reads'
  if (WRITES.test(head)) return 'writes'
  return /^(set|use)\b/i.test(head) ? 'sets' : 'unknown'
}

/** MySQL has no variable for this. Outside a transaction a savepoint is accepted, and is gone at once. */
function* isOpen(): DbOperation<boolean> {
  for (let tries = 0; tries < 2; tries++) {
    try {
      const {serverStatus} = yield sql`savepoint task_cli_probe`
      // With autocommit off, the next write begins a transaction.
      if (serverStatus !== undefined)
        return (serverStatus & (STATUS.inTransaction | STATUS.autocommit)) !== STATUS.autocommit
      yield sql`release savepoint task_cli_probe`
      return true
    } catch (error) {
      const {errno} = driverErrorIn(error)
      // An ORM that prepares every statement cannot ask.
      if (errno === NOT_PREPARABLE) return true
      // The caller may have released an earlier savepoint in between, which takes ours along. So it is tried again.
      if (errno !== NO_SUCH_SAVEPOINT) throw error
    }
  }
  return false
}

export const mysqlTransactions: TransactionSupport = {
  // The isolation level and the idle limit are set when the connection opens.
  beginOwn: () => 'begin',
  idleLimitClosesConnection: true,
  beginLent: ['set transaction isolation level read committed', START],
  beginForCaller: (isolationLevel) =>
    isolationLevel ? [`set transaction isolation level ${isolationLevel}`, START] : [START],
  effectOf,
  *survived(fault) {
    if (fault === 'duplicate' || fault === 'data') return true
    return fault !== 'conflict' && (yield* isOpen())
  },
  isOpen,
  connectionId: sql`connection_id()`,
  hidingTable: {
    *exists(tables) {
      const row = yield* selectOne<object>(sql`show create table ${tables.tasks}`)
      return Object.values(row ?? {}).some((value) => String(value).startsWith('CREATE TEMPORARY '))
    },
    drop: (tables) => sql`drop temporary table ${tables.tasks}`,
  },
  namedLocks: {isTakenBy: (statement) => /\bget_lock\s*\(/i.test(statement), releaseAll: 'do release_all_locks()'},
  *cancelTagged(tag) {
    const running = yield* select<{id: string}>(sql`
      select cast(id as char) as id from information_schema.processlist
      where id <> connection_id() and instr(cast(info as binary), cast(unhex(${Buffer.from(tag).toString('hex')}) as binary)) > 0`)
    for (const {id} of running) yield sql`kill query ${sql.raw(BigInt(id).toString())}`
  },
  cancellation: {
    *mark() {
      return String((yield* selectOne<{id: string}>(sql`select cast(connection_id() as char) as id`))?.id)
    },
    *cancel(id) {
      yield sql`kill query ${sql.raw(BigInt(id).toString())}`
    },
  },
  recognize(handle: MysqlHandle) {
    if (handle.getConnection) return 'pool'
    if (!handle.beginTransaction) return undefined
    const connection = handle.promise?.() ?? handle
    return {
      query: async ({sql}) => fromDriverResult(await connection.query({sql, ...PLAIN_ROWS}, [])),
      // The driver's copy of the status flags is out of date after an error, which carries none.
      isInTransaction: () => undefined,
    }
  },
}

export const mysqlKysely: KyselySupport = {
  sample: '? `a`',
  stockDialect: (pool) => new MysqlDialect({pool}),
  hangUp: 'kill connection_id()',
}
