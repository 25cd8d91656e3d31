import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {SqlContext} from '../../database/dialect.js'
import {type DbOperation, select, selectOne} from '../../database/operation.js'
import {formatDuration} from '../../task/duration.js'
import {LONG_TRANSACTION_SECONDS, orOk, problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'

const LARGEST_STATEMENT = 16 * 1024 * 1024
const MUCH_FREE_SPACE = 1024 ** 3

export function* diagnose({dialect, tables}: SqlContext): DbOperation<Finding[]> {
  const variable = (name: string): Sql => sql.raw(`cast(@@global.${name} as char) as ${name}`)
  const names = [
    'innodb_flush_log_at_trx_commit',
    'log_bin',
    'sync_binlog',
    'read_only',
    'innodb_read_only',
    'max_allowed_packet',
  ]
  const server =
    (yield* selectOne<Record<string, unknown>>(sql`
    select ${sql.join(names.map(variable))}, data_free as free, data_length + index_length as used
    from information_schema.tables where table_schema = database() and table_name = ${tables.name}`)) ?? {}
  const isOn = (name: string): boolean => /^(1|on)$/i.test(String(server[name]))
  const lossy = (name: string): Finding | false =>
    !isOn(name) &&
    warning(
      'durability',
      `${name} is ${server[name]}, so a crash can lose committed tasks.`,
      `Set ${name} = 1 in the server's configuration. Until its next restart, run: set global ${name} = 1`,
    )
  const free = Number(server.free)
  return [
    ...orOk(
      [
        (isOn('read_only') || isOn('innodb_read_only')) &&
          problem('durability', 'The server is read-only.', 'Connect to the primary.'),
        lossy('innodb_flush_log_at_trx_commit'),
        isOn('log_bin') && lossy('sync_binlog'),
      ],
      'durability',
      'Commits are durable.',
    ),
    ...orOk(
      [
        Number(server.max_allowed_packet) < LARGEST_STATEMENT &&
          warning(
            'settings',
            'max_allowed_packet is too small for the largest arguments.',
            `Set max_allowed_packet = 16M or more in the server's configuration. Until its next restart, run: set global max_allowed_packet = ${LARGEST_STATEMENT}`,
          ),
      ],
      'settings',
      'The largest arguments fit in a packet.',
    ),
    ...orOk(yield* oldTransactions(), 'transactions', 'No transaction has been open for long.'),
    ...orOk(
      [
        free > MUCH_FREE_SPACE &&
          free > Number(server.used) &&
          warning(
            'bloat',
            `${Math.round(free / 1024 ** 2)} MiB of the task table's file are unused.`,
            `At a quiet time, run: ${dialect.compileInline(sql`optimize table ${tables.tasks}`).sql}`,
          ),
      ],
      'bloat',
      "Little of the task table's file is unused.",
    ),
  ]
}

function* oldTransactions(): DbOperation<Finding[]> {
  try {
    // trx_started is in the zone of the server's machine, whatever the session's is.
    const age = sql`timestampdiff(second, trx_started, convert_tz(utc_timestamp(), '+00:00', 'SYSTEM'))`
    const rows = yield* select<{thread: unknown; seconds: unknown}>(sql`
      select trx_mysql_thread_id as thread, ${age} as seconds from information_schema.innodb_trx
      where ${age} > ${LONG_TRANSACTION_SECONDS} and trx_mysql_thread_id <> 0 order by trx_started limit 5`)
    return rows.map(({thread, seconds}) =>
      warning(
        'transactions',
        `The transaction of connection ${thread} has been open for ${formatDuration(Number(seconds) * 1000)}, and keeps old rows from being purged.`,
        `End it, if need be with: kill ${thread}`,
      ),
    )
  } catch (error) {
    const ACCESS_DENIED = 1227
    if ((error as {errno?: number}).errno !== ACCESS_DENIED) throw error
    return [
      warning(
        'transactions',
        'This user may not see open transactions.',
        'Run doctor as a user with the PROCESS privilege.',
      ),
    ]
  }
}
