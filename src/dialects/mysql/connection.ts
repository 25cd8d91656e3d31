import {isIP, type Socket} from 'node:net'
import mysql from 'mysql2'
import type {Connection, ConnectOptions, QueryResult, Statement} from '../../database/connection.js'
import {fromDriverResult} from '../../database/result.js'
import {InvalidOptionError} from '../../task/errors.js'
import type {Opening, TlsChoice} from '../shared/connect.js'
import type {Host, ServerTarget} from '../shared/server-url.js'
import {whenClosed} from '../shared/socket.js'
import {readPacketSize, refuseIfTooLarge} from './packet.js'
import {sessionSettings} from './session-settings.js'

export function open(target: ServerTarget, host: Host, tls: TlsChoice, options: ConnectOptions): Opening {
  if (!target.database) throw new InvalidOptionError('The database URL names no database. End it with /name.')
  const client = mysql.createConnection({
    ...(host.name.startsWith('/') ? {socketPath: host.name} : {host: host.name || 'localhost', port: host.port}),
    user: target.user,
    password: options.password ?? target.password,
    // IAM, LDAP and PAM logins send the password as it is, so nobody must be able to listen.
    enableCleartextPlugin: Boolean(tls) || host.name.startsWith('/'),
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
  #packetSize: number | undefined
  /** Why the connection ended between two statements. mysql2 would tell the next one only that it has. */
  #endedBy: Error | undefined

  constructor(private readonly client: mysql.Connection) {
    client.once('error', (error: Error) => {
      this.#endedBy = Object.assign(error, {fatal: true})
    })
    // Without a listener, a connection that drops between statements would take the process with it.
    for (const event of ['error', 'end']) {
      client.on(event, () => {
        this.broken = true
      })
    }
  }

  async start(options: ConnectOptions): Promise<void> {
    const run = (sql: string): Promise<QueryResult> => this.query({sql, parameters: []})
    await run(sessionSettings(options))
    if (options.role !== 'application') await run('set session transaction isolation level read committed')
    this.#packetSize = await readPacketSize((statement) => this.query(statement))
  }

  query({sql, parameters}: Statement): Promise<QueryResult> {
    if (this.#endedBy) return Promise.reject(this.#endedBy)
    return new Promise((resolve, reject) => {
      const text = parameters.length > 0 ? this.client.format(sql, [...parameters]) : sql
      refuseIfTooLarge(text, this.#packetSize)
      this.client.query(text, (error, result) => {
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

  whenClosed(): Promise<void> {
    return whenClosed(socketOf(this.client))
  }

  // The driver's own destroy() would leave the statement in flight unanswered for ever.
  destroy(): void {
    this.broken = true
    socketOf(this.client).destroy(Object.assign(new Error('The connection was cut.'), {code: 'ECONNABORTED'}))
  }
}
