import type {ConnectOptions} from '../../database/connection.js'

// With no statistics yet, each page of a list would read and sort all that is left, and each batch scan the table.
const INDEX_SETTINGS = ['enable_bitmapscan = off', 'random_page_cost = 1.1']

// A queue's statistics are always stale, and a plan made for an empty table would be kept for a full one.
// Every statement of a worker has an index to walk, so the planner is left no other choice.
const WORKER_SETTINGS = [
  'enable_seqscan = off',
  'enable_hashjoin = off',
  'enable_mergejoin = off',
  'jit = off',
  'plan_cache_mode = force_generic_plan',
]

// If a machine vanishes without closing its connections, the server would by default keep their locks for two hours.
const KEEPALIVE_SETTINGS = ['tcp_keepalives_idle = 10', 'tcp_keepalives_interval = 5', 'tcp_keepalives_count = 4']

/**
 * Added to our deadline to get the server's `lock_timeout`, which ends a statement if our request to cancel is lost.
 */
const ABANDONED_AFTER = 5000

/** Returns the settings for a direct connection. `startupOptions` are the user's own, such as `-c statement_timeout=5s`. */
export function sessionSettings({role, deadline}: ConnectOptions, version: number, startupOptions = ''): string[] {
  // Our array parameters contain nulls, so `array_nulls` must be on.
  const always = [...KEEPALIVE_SETTINGS, 'array_nulls = on']
  if (role === 'application') return always
  // Hosts set these for an application's requests. They would end a migration or a purge, and we have our own deadlines.
  const limits = {
    statement_timeout: 0,
    lock_timeout: deadline ? Math.ceil(deadline) + ABANDONED_AFTER : 0,
    idle_in_transaction_session_timeout: 0,
    ...(version >= 140_000 && {idle_session_timeout: 0}),
    ...(version >= 170_000 && {transaction_timeout: 0}),
  }
  return [
    ...always,
    ...Object.entries(limits)
      .filter(([name]) => !startupOptions.replaceAll('-', '_').includes(name))
      .map(([name, value]) => `${name} = ${value}`),
    "default_transaction_isolation = 'read committed'",
    ...INDEX_SETTINGS,
    ...(role === 'worker' ? WORKER_SETTINGS : []),
  ]
}
