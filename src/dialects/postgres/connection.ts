import {createHash} from 'node:crypto'
import {isIP, type Socket} from 'node:net'
import {userInfo} from 'node:os'
import pg from 'pg'
import type {Connection, ConnectOptions, QueryResult, Statement} from '../../database/connection.js'
import type {Opening, TlsChoice} from '../shared/connect.js'
import type {Host, ServerTarget} from '../shared/server-url.js'
import {restrictLogin} from './login.js'
import {searchFirst} from './search-path.js'

export function open(target: ServerTarget, host: Host, tls: TlsChoice, options: ConnectOptions): Opening {
  const client = new pg.Client({
    host: host.address ?? (host.name || undefined),
    port: host.port,
    user: target.user ?? process.env.PGUSER ?? systemUser(),
    password: target.password,
    database: target.database,
    // pg checks the certificate against `localhost` for an IP address unless it is told the host.
    ssl: tls && {host: host.name || process.env.PGHOST || pg.defaults.host, ...serverName(host), ...tls.options},
    sslnegotiation: target.parameters.sslnegotiation as pg.ClientConfig['sslnegotiation'],
    options: target.parameters.options,
    application_name: target.parameters.application_name,
    fallback_application_name: 'task-cli',
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
  })
  // `pg.defaults` can ask for binary results, in which pg garbles numbers. No option overrides it.
  Object.assign(client, {binary: false})
  restrictLogin(client, target.parameters)
  const connection = new PostgresConnection(client)
  const ready = connection.start(options).then(async (started) => {
    if (target.schemas && options.role === 'application') await searchFirst(connection, target.schemas)
    return started
  })
  return {connection, ready}
}

/** pg announces the host's name to TLS only if it connects by that name. */
function serverName({name, address}: Host): {servername?: string} {
  return address && !isIP(name) ? {servername: name} : {}
}

/** The part of `pg.defaults` that says where and how to connect. Each thread has its own. */
export function readDefaults(): pg.Defaults {
  const {host, port, user, password, database, options, ssl} = pg.defaults
  // pg hides the key from enumeration, and so from a copy.
  return {
    host,
    port,
    user,
    password,
    database,
    options,
    ssl: typeof ssl === 'object' && ssl ? {...ssl, key: ssl.key} : ssl,
  }
}

export function adoptDefaults(defaults: object): void {
  Object.assign(pg.defaults, defaults)
}

function systemUser(): string | undefined {
  try {
    return userInfo().username
  } catch {
    return undefined
  }
}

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

// A machine that vanishes sends no goodbye, and by default its transactions would keep their locks for two hours.
const KEEPALIVE_SETTINGS = ['tcp_keepalives_idle = 10', 'tcp_keepalives_interval = 5', 'tcp_keepalives_count = 4']

/** Added to the idle limit, this is longer than any deadline of ours. */
const ABANDONED_AFTER = 5000

function sessionSettings({role, idleLimit}: ConnectOptions): string[] {
  if (role === 'application') return KEEPALIVE_SETTINGS
  const settings = [...KEEPALIVE_SETTINGS, "default_transaction_isolation = 'read committed'", ...INDEX_SETTINGS]
  if (role === 'operator') return settings
  // A backend that waits for a lock does not notice that its client has given up, and they would fill the server.
  settings.push(`lock_timeout = ${Math.ceil(idleLimit) + ABANDONED_AFTER}`)
  return role === 'worker' ? [...settings, ...WORKER_SETTINGS] : settings
}

const statementNames = new Map<string, string>()

function nameOf(sql: string): string {
  let name = statementNames.get(sql)
  if (name === undefined) {
    name = `task_cli_${createHash('sha256').update(sql).digest('hex').slice(0, 24)}`
    statementNames.set(sql, name)
  }
  return name
}

/** What pg's client has beyond its declared types. */
interface ClientInternals {
  processID: number
  connection: {stream: Socket}
}

class PostgresConnection implements Connection {
  broken = false
  onNotification: Connection['onNotification']
  #prepares = false

  constructor(private readonly client: pg.Client) {
    // Without a listener, a connection that drops between statements would take the process with it.
    for (const event of ['error', 'end'] as const) {
      client.on(event, () => {
        this.broken = true
      })
    }
  }

  async start(options: ConnectOptions): Promise<{writable: boolean}> {
    await this.client.connect()
    const {rows} = await this.client.query<{pid: string; read_only: string}>(
      "select pg_backend_pid()::text as pid, current_setting('transaction_read_only') as read_only",
    )
    // A pooler makes up the process id that it announces. Behind one, session state would leak to other clients
    // and prepared statements would go missing, so neither is used.
    const direct = rows[0]?.pid === String(this.#internals.processID)
    if (direct) {
      const settings = sessionSettings(options)
      await this.client.query(settings.map((setting) => `set ${setting}`).join('; '))
      this.#prepares = options.role === 'worker'
      this.onNotification = (listener, onEnd) => {
        this.client.on('notification', ({payload}) => listener(payload ?? ''))
        this.client.once('end', onEnd)
      }
    }
    return {writable: rows[0]?.read_only === 'off'}
  }

  async query({sql, parameters}: Statement): Promise<QueryResult> {
    const name = this.#prepares && parameters.length > 0 ? nameOf(sql) : undefined
    const result = await this.client.query({name, text: sql, values: parameters as unknown[]})
    // PostgreSQL answers the commit of a failed transaction with a rollback, not an error.
    if (result.command === 'ROLLBACK' && sql === 'commit') {
      throw new Error('The transaction was rolled back, because a statement in it had failed.')
    }
    const {rows = []} = result
    // pg's callback starts life in V8's old generation, and would keep every row until the next full collection.
    result.rows = []
    return {rows, affected: result.rowCount ?? 0}
  }

  get #internals(): ClientInternals {
    return this.client as unknown as ClientInternals
  }

  holdProcess(hold: boolean): void {
    this.#internals.connection.stream[hold ? 'ref' : 'unref']()
  }

  close(): void {
    this.broken = true
    this.holdProcess(false)
    this.client.end().catch(() => {})
  }

  destroy(): void {
    this.broken = true
    this.#internals.connection.stream.destroy()
  }
}
