import type {ConnectOptions} from '../../database/connection.js'

/** Seconds. It is longer than any pool keeps an unused connection with the default lease. */
const SHORTEST_IDLE_LIMIT = 120
const DEFAULT_ROW_LOCK_WAIT = 50

/** Returns the statement that undoes whatever a host has set that would break our statements. */
export function sessionSettings({role, idleLimit, deadline}: ConnectOptions): string {
  const settings = ['autocommit = 1', "completion_type = 'NO_CHAIN'", 'sql_select_limit = 18446744073709551615']
  if (role === 'application') {
    // mysql2 escapes parameters with backslashes, whatever the server expects.
    return setAll([...settings, "sql_mode = replace(@@sql_mode, 'NO_BACKSLASH_ESCAPES', '')"])
  }
  settings.push(
    // Strict, so that a column which was made too small refuses a value instead of cutting it short.
    "sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION'",
    'sql_safe_updates = 0',
    'sql_big_selects = 1',
    'sql_auto_is_null = 0',
    role === 'worker' ? `wait_timeout = ${Math.ceil(idleLimit / 1000)}` : atLeast('wait_timeout', SHORTEST_IDLE_LIMIT),
  )
  // The server does not notice that we have given up on a statement, so it gets the same limit.
  const seconds = deadline ? Math.max(1, Math.floor(deadline / 1000)) : 0
  if (seconds > 0) settings.push(`lock_wait_timeout = ${seconds}`, `innodb_lock_wait_timeout = ${seconds}`)
  else settings.push(atLeast('innodb_lock_wait_timeout', DEFAULT_ROW_LOCK_WAIT))
  const onMariaDb = [
    `max_statement_time = ${seconds}`,
    'idle_transaction_timeout = 0',
    'idle_write_transaction_timeout = 0',
    'idle_readonly_transaction_timeout = 0',
    'in_predicate_conversion_threshold = 0',
  ]
  // Each server reads only its own comment.
  return `${setAll(settings)} /*M! , session ${onMariaDb.join(', session ')} */ /*!80000 , session max_execution_time = ${seconds * 1000} */`
}

function atLeast(name: string, value: number): string {
  return `${name} = cast(greatest(@@${name}, ${value}) as unsigned)`
}

function setAll(settings: readonly string[]): string {
  return `set session ${settings.join(', session ')}`
}
