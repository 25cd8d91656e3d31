import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {type DbOperation, select, selectOne} from '../../database/operation.js'
import {formatDuration} from '../../task/duration.js'
import {LONG_TRANSACTION_SECONDS, orOk, problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {quote} from '../../task/text.js'
import {postgresRelation} from './migration.js'

const MANY_DEAD_ROWS = 50_000
/** An old snapshot does harm by the commits that it outlives, however short its time. */
const MANY_COMMITS = 500

export function* diagnose({tables}: SqlContext): DbOperation<Finding[]> {
  const server =
    (yield* selectOne<Record<string, string | null>>(sql`
    select current_setting('fsync') as fsync, current_setting('synchronous_commit') as synchronous_commit,
      current_setting('autovacuum') as autovacuum, current_setting('transaction_read_only') as read_only,
      relpersistence::text as persistence, n_live_tup::text as live, n_dead_tup::text as dead, oid::regclass::text as name
    from pg_class left join pg_stat_all_tables on relid = oid where oid = ${postgresRelation(tables, 'tasks')}`)) ?? {}
  const [live, dead] = [Number(server.live), Number(server.dead)]
  const lossy = (setting: string): Finding | false =>
    server[setting] === 'off' &&
    warning('durability', `${setting} is off, so a crash can lose committed tasks.`, `Set ${setting} = on.`)
  return [
    ...orOk(
      [
        server.read_only === 'on' && problem('durability', 'The server is read-only.', 'Connect to the primary.'),
        lossy('fsync'),
        lossy('synchronous_commit'),
        server.persistence === 'u' &&
          warning(
            'durability',
            'The task table is unlogged, so a crash empties it.',
            `Run: alter table ${server.name} set logged`,
          ),
      ],
      'durability',
      'Commits are durable.',
    ),
    ...orOk(yield* oldTransactions(), 'transactions', 'No transaction has been open for long.'),
    ...orOk(
      [
        server.autovacuum === 'off' &&
          warning('bloat', 'autovacuum is off, so dead rows pile up.', 'Set autovacuum = on.'),
        dead > MANY_DEAD_ROWS &&
          dead > live &&
          warning(
            'bloat',
            `The task table has ${dead} dead rows beside ${live} live ones.`,
            `End any old transaction, then run: vacuum ${server.name}`,
          ),
      ],
      'bloat',
      'Dead rows are being cleared.',
    ),
  ]
}

function* oldTransactions(): DbOperation<Finding[]> {
  const rows = yield* select<Record<string, string | null>>(sql`
    select pid::text, usename::text, application_name, state, extract(epoch from clock_timestamp() - xact_start)::bigint::text as seconds
    from pg_stat_activity
    where datname = current_database() and backend_type = 'client backend' and pid <> pg_backend_pid()
      and (backend_xmin is not null or backend_xid is not null)
      and (xact_start < now() - ${LONG_TRANSACTION_SECONDS} * interval '1 second'
        or greatest(age(backend_xmin), age(backend_xid)) > ${MANY_COMMITS}::integer and xact_start < now() - interval '1 second')
    order by xact_start limit 5`)
  return rows.map((row) =>
    warning(
      'transactions',
      `The transaction of process ${row.pid} (user ${quote(row.usename)}, application ${quote(row.application_name)}, ${row.state}) has been open for ${formatDuration(Number(row.seconds) * 1000)}, and keeps dead rows from being vacuumed.`,
      `End it, if need be with: select pg_terminate_backend(${row.pid})`,
    ),
  )
}
