import {isIP, type Socket} from 'node:net'
import mysql from 'mysql2'
import type {Connection, ConnectOptions, QueryResult, Statement} from '../../database/connection.js'
import {fromDriverResult} from '../../database/result.js'
import {InvalidOptionError} from '../../task/errors.js'
import type {Opening, TlsChoice} from '../shared/connect.js'
import type {Host, ServerTarget} from '../shared/server-url.js'

export function open(target: ServerTarget, host: Host, tls: TlsChoice, options: ConnectOptions): Opening {
  if (!target.database) throw new InvalidOptionError('The database URL names no database. End it with /name.')
  const client = mysql.createConnection({
    ...(host.name.startsWith('/') ? {socketPath: host.name} : {host: host.name || 'localhost', port: host.port}),
    user: target.user,
    password: target.password,
    database: target.database,
    ssl: tls ? (tls.options as mysql.SslOptions) : undefined,
    allowPublicKeyRetrieval: target.parameters.allowPublicKeyRetrieval === 'true',
    charset: target.parameters.charset,
    timezone: target.parameters.timezone,
    supportBigNumbers: true,
    connectTimeout: 0,
    enableKeepAlive: true,
    keepAliveInitialDelay: 10_000,
    // Saves capturing a stack for every statement.
    trace: options.role === 'application',
  })
  // mysql2 gives TLS no name for an IP address, and Node would then check the certificate against `localhost`.
  if (tls && isIP(host.name)) Object.assign(socketOf(client), {_host: host.name})
  const connection = new MysqlConnection(client)
  return {connection, ready: connection.start(options)}
}

function socketOf(client: mysql.Connection): Socket {
  return (client as unknown as {stream: Socket}).stream
}

class MysqlConnection implements Connection {
  broken = false

  constructor(private readonly client: mysql.Connection) {
    // Without a listener, a connection that drops between statements would take the process with it.
    for (const event of ['error', 'end']) {
      client.on(event, () => {
        this.broken = true
      })
    }
  }

  async start({role, idleLimit}: ConnectOptions): Promise<{writable: boolean}> {
    const run = (sql: string): Promise<QueryResult> => this.query({sql, parameters: []})
    // mysql2 escapes parameters with backslashes, whatever the server expects.
    const settings = ['autocommit = 1', "sql_mode = replace(@@sql_mode, 'NO_BACKSLASH_ESCAPES', '')"]
    if (role === 'worker') settings.push(`wait_timeout = ${Math.ceil(idleLimit / 1000)}`)
    await run(`set session ${settings.join(', session ')}`)
    if (role !== 'application') await run('set session transaction isolation level read committed')
    const {rows} = await run('select cast(@@global.read_only as char) as read_only')
    return {writable: /^(0|off)$/i.test((rows[0] as {read_only: string}).read_only)}
  }

  query({sql, parameters}: Statement): Promise<QueryResult> {
    return new Promise((resolve, reject) => {
      this.client.query(sql, parameters.length > 0 ? [...parameters] : undefined, (error, result) => {
        if (error?.fatal) this.broken = true
        if (error) reject(error)
        else resolve(fromDriverResult(result))
      })
    })
  }

  holdProcess(hold: boolean): void {
    socketOf(this.client)[hold ? 'ref' : 'unref']()
  }

  close(): void {
    this.broken = true
    this.holdProcess(false)
    this.client.end(() => {})
  }

  // The driver's own destroy() would leave the statement in flight unanswered for ever.
  destroy(): void {
    this.broken = true
    socketOf(this.client).destroy(Object.assign(new Error('The connection was cut.'), {code: 'ECONNABORTED'}))
  }
}
