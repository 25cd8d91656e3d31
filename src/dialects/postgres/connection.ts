import {createHash} from 'node:crypto'
import {isIP, type Socket} from 'node:net'
import {userInfo} from 'node:os'
import pg from 'pg'
import type {Connection, ConnectOptions, QueryResult, Statement} from '../../database/connection.js'
import type {PasswordSource} from '../../database/driver.js'
import type {Opening, TlsChoice} from '../shared/connect.js'
import type {Host, ServerTarget} from '../shared/server-url.js'
import {whenClosed} from '../shared/socket.js'
import {requestCancel} from './cancel.js'
import {restrictLogin} from './login.js'
import {searchFirst} from './search-path.js'
import {sessionSettings} from './session-settings.js'

export function open(target: ServerTarget, host: Host, tls: TlsChoice, options: ConnectOptions): Opening {
  const client = new pg.Client({
    host: host.address ?? (host.name || undefined),
    port: host.port,
    user: userOf(target),
    password: options.password ?? target.password,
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
    password: typeof password === 'function' ? undefined : password,
    database,
    options,
    ssl: typeof ssl === 'object' && ssl ? {...ssl, key: ssl.key} : ssl,
  }
}

export function adoptDefaults(defaults: object): void {
  Object.assign(pg.defaults, defaults)
}

/** pg uses a function in `pg.defaults` if neither the URL nor the environment has a password. */
export function findPasswordSource(target: ServerTarget): PasswordSource | undefined {
  const {password} = pg.defaults
  if (typeof password !== 'function' || target.password !== undefined || process.env.PGPASSWORD) return undefined
  const [{name, port} = {}] = target.hosts
  const client = new pg.Client({host: name || undefined, port, user: userOf(target), database: target.database})
  return () => Reflect.apply(password, undefined, [(client as unknown as ClientInternals).connectionParameters])
}

function userOf(target: ServerTarget): string | undefined {
  return target.user ?? process.env.PGUSER ?? systemUser()
}

function systemUser(): string | undefined {
  try {
    return userInfo().username
  } catch {
    return undefined
  }
}

/** After a change of the schema, a prepared statement can fail with these for as long as its connection lives. */
const OUTDATED_STATEMENT = /^(0A000|26000|42804|42883|XX000)$/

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
  secretKey: number
  connectionParameters: {options?: string}
  connection: {stream: Socket}
}

class PostgresConnection implements Connection {
  broken = false
  onNotification: Connection['onNotification']
  #prepares = false
  /** Why the connection ended between two statements. pg would tell the next one only that it has. */
  #endedBy: Error | undefined

  constructor(private readonly client: pg.Client) {
    client.once('error', (error) => {
      this.#endedBy = error
    })
    // Without a listener, a connection that drops between statements would take the process with it.
    for (const event of ['error', 'end'] as const) {
      client.on(event, () => {
        this.broken = true
      })
    }
  }

  async start(options: ConnectOptions): Promise<void> {
    await this.client.connect()
    const {rows} = await this.client.query<{pid: string; version: string}>(
      "select pg_backend_pid()::text as pid, current_setting('server_version_num') as version",
    )
    // A pooler makes up the process id that it announces. Behind one, session state would leak to other clients
    // and prepared statements would go missing, so neither is used.
    const direct = rows[0]?.pid === String(this.#internals.processID)
    if (direct) {
      const settings = sessionSettings(options, Number(rows[0]?.version), this.#internals.connectionParameters.options)
      await this.client.query(settings.map((setting) => `set ${setting}`).join('; '))
      this.#prepares = options.role === 'worker'
      this.onNotification = (listener, onEnd) => {
        this.client.on('notification', ({payload}) => listener(payload ?? ''))
        this.client.once('end', onEnd)
      }
    }
  }

  async query({sql, parameters}: Statement): Promise<QueryResult> {
    if (this.#endedBy) throw this.#endedBy
    const name = this.#prepares && parameters.length > 0 ? nameOf(sql) : undefined
    let result: pg.QueryResult
    try {
      result = await this.client.query({name, text: sql, values: parameters as unknown[]})
    } catch (error) {
      if (name && OUTDATED_STATEMENT.test(String((error as {code?: unknown}).code))) this.broken = true
      throw error
    }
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

  whenClosed(): Promise<void> {
    return whenClosed(this.#internals.connection.stream)
  }

  cancel(milliseconds: number): Promise<void> {
    const {host, port} = this.client
    // After a failover the name may lead to another server.
    const {remoteAddress = host} = this.#internals.connection.stream
    const address = host.startsWith('/') ? {path: `${host}/.s.PGSQL.${port}`} : {host: remoteAddress, port}
    return requestCancel(address, this.#internals, milliseconds)
  }

  destroy(): void {
    this.broken = true
    this.#internals.connection.stream.destroy()
  }
}
