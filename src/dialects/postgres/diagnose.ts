import {sql} from 'kysely'
import type {SqlContext} from '../../database/dialect.js'
import {type DbOperation, select, selectOne} from '../../database/operation.js'
import {formatDuration} from '../../task/duration.js'
import {countOf, LONG_TRANSACTION_SECONDS, orOk, problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {quote} from '../../task/text.js'
import {postgresRelation} from './migration.js'

const MANY_DEAD_ROWS = 50_000
/**
 * A transaction is reported once this many others have committed after it began, since their dead rows cannot be
 * removed.
 */
const MANY_COMMITS = 500
const IS_OTHER_TRANSACTION = sql`datname = current_database() and pid <> pg_backend_pid()
  and (backend_xmin is not null or backend_xid is not null)`

export function* diagnose({tables}: SqlContext): DbOperation<Finding[]> {
  const server =
    (yield* selectOne<Record<string, string | null>>(sql`
    select current_setting('fsync') as fsync, current_setting('synchronous_commit') as synchronous_commit,
      current_setting('autovacuum') as autovacuum, current_setting('transaction_read_only') as read_only,
      pg_is_in_recovery()::text as is_standby,
      relpersistence::text as persistence, n_live_tup::text as live, n_dead_tup::text as dead, oid::regclass::text as name
    from pg_class left join pg_stat_all_tables on relid = oid where oid = ${postgresRelation(tables, 'tasks')}`)) ?? {}
  const [live, dead] = [Number(server.live), Number(server.dead)]
  const change = yield* readChanges()
  const lossy = (setting: string): Finding | false =>
    server[setting] === 'off' &&
    warning('durability', `${setting} is off, so a crash can lose committed tasks.`, change(setting, 'on'))
  const readOnly =
    server.is_standby === 'true' ? 'Connect to the primary.' : change('default_transaction_read_only', 'off')
  return [
    ...orOk(
      [
        server.read_only === 'on' && problem('durability', 'The server is read-only.', readOnly),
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
          warning('bloat', 'autovacuum is off, so dead rows pile up.', change('autovacuum', 'on')),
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

/** Returns a function that says how to change a setting. That depends on where it was set. */
function* readChanges(): DbOperation<(setting: string, value: string) => string> {
  const rows = yield* select<Record<string, string>>(sql`
    select name, source, quote_ident(session_user) as role, quote_ident(current_database()) as db from pg_settings
    where name in ('fsync', 'synchronous_commit', 'autovacuum', 'default_transaction_read_only')`)
  return (setting, value) => {
    const {source = '', role, db} = rows.find(({name}) => name === setting) ?? {}
    const scope = {
      'configuration file': 'system',
      database: `database ${db}`,
      user: `role ${role}`,
      'database user': `role ${role} in database ${db}`,
    }[source]
    if (!scope)
      return `Set ${setting} = ${value}. Its value comes from the ${source === 'command line' ? "server's command line" : source}.`
    const reload = scope === 'system' ? '; select pg_reload_conf()' : ''
    return `Set ${setting} = ${value}. As an administrator, run: alter ${scope} set ${setting} = ${value}${reload}`
  }
}

function* oldTransactions(): DbOperation<Finding[]> {
  const rows = yield* select<Record<string, string | null>>(sql`
    select pid::text, usename::text, application_name, state, extract(epoch from clock_timestamp() - xact_start)::bigint::text as seconds
    from pg_stat_activity
    where ${IS_OTHER_TRANSACTION} and backend_type = 'client backend'
      and (xact_start < now() - ${LONG_TRANSACTION_SECONDS} * interval '1 second'
        or greatest(age(backend_xmin), age(backend_xid)) > ${MANY_COMMITS}::integer and xact_start < now() - interval '1 second')
    order by xact_start limit 5`)
  const prepared = yield* select<{gid: string; literal: string}>(sql`
    select gid, quote_literal(gid) as literal from pg_prepared_xacts
    where database = current_database() and prepared < now() - ${LONG_TRANSACTION_SECONDS} * interval '1 second' limit 5`)
  return [
    ...rows.map((row) =>
      warning(
        'transactions',
        `The transaction of process ${row.pid} (user ${quote(row.usename)}, application ${quote(row.application_name)}, ${row.state}) has been open for ${formatDuration(Number(row.seconds) * 1000)}, and keeps dead rows from being vacuumed.`,
        `End it, if need be with: select pg_terminate_backend(${row.pid})`,
      ),
    ),
    ...prepared.map(({gid, literal}) =>
      warning(
        'transactions',
        `The prepared transaction ${quote(gid)} has not been ended, and keeps its locks and dead rows.`,
        `Commit it, or give it up with: rollback prepared ${literal}`,
      ),
    ),
    ...(yield* hiddenTransactions()),
  ]
}

/**
 * Finds other roles' long transactions. A plain role cannot see when they began, so this looks twice, a second apart.
 */
function* hiddenTransactions(): DbOperation<Finding[]> {
  const look = sql`
    select pid::text, usename::text, application_name, concat(pid, ' ', coalesce(backend_xid, backend_xmin)) as mark,
      greatest(age(backend_xmin), age(backend_xid))::text as commits, quote_ident(current_user) as role
    from pg_stat_activity where ${IS_OTHER_TRANSACTION} and backend_type is null and usename is not null`
  const first = new Set((yield* select<{mark: string}>(look)).map(({mark}) => mark))
  if (first.size === 0) return []
  yield sql`select pg_sleep(1)::text, pg_stat_clear_snapshot()::text`
  const lasting = (yield* select<Record<string, string>>(look)).filter(({mark = ''}) => first.has(mark))
  return lasting
    .sort((left, right) => Number(right.commits) - Number(left.commits))
    .slice(0, 5)
    .map((row) =>
      warning(
        'transactions',
        `The transaction of process ${row.pid} (user ${quote(row.usename)}, application ${quote(row.application_name)}) stayed open while doctor watched, and is ${countOf(Number(row.commits), 'commit')} old. This role may not see since when.`,
        `End it if it is forgotten. To let doctor see more, have an administrator run: grant pg_read_all_stats to ${row.role}`,
      ),
    )
}
