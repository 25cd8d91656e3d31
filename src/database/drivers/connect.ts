import {ConnectionError, hasCode, TaskCliError} from '../../task/errors.js'
import type {Connection, ConnectOptions} from '../connection.js'
import {answerWithin} from '../deadline.js'
import {messageOf} from '../faults.js'
import type {ServerTarget, Target} from '../target.js'
import {readTls, type Tls} from './tls.js'

/** A connection whose socket is opening. `ready` says whether the server takes writes. */
export interface Opening {
  connection: Connection
  ready: Promise<{writable: boolean}>
}

/** Returns a function that connects to the target. Only the driver in use is ever loaded. */
export function connector(target: Target): (options: ConnectOptions) => Promise<Connection> {
  // Starting from the host that last worked spares every new connection the wait for a dead one.
  let preferred = 0
  let opened: Connection[] = []
  return async (options) => {
    if (target.kind === 'sqlite') return (await import('./sqlite.js')).openSqlite(target, options)
    const {open} = await (target.kind === 'postgres' ? import('./postgres.js') : import('./mysql.js'))
    const tls = readTls(target.parameters, target.kind === 'postgres' ? process.env : {})
    const failures: unknown[] = []
    const hosts = [...target.hosts.slice(preferred), ...target.hosts.slice(0, preferred)]
    for (const host of hosts) {
      try {
        const connection = await connectHost(open(target, host, tls, options), target).catch((error: unknown) => {
          const other = secondChoice(tls, error)
          if (other === undefined) throw error
          return connectHost(open(target, host, other, options), target)
        })
        // A caller's transaction has no deadline, and would wait on the host that was left for as long as TCP does.
        if (host !== target.hosts[preferred]) for (const earlier of opened) earlier.destroy()
        opened = [...opened.filter(({broken}) => !broken), connection]
        preferred = target.hosts.indexOf(host)
        return connection
      } catch (error) {
        if (error instanceof TaskCliError) throw error
        failures.push(error)
      }
    }
    const causes = [...new Set(failures.map(messageOf))].join('; ')
    throw new ConnectionError(`Cannot connect to ${target.description}: ${causes}. ${advice(causes)}`, {
      cause: failures[0],
    })
  }
}

/** What the application has set on the driver itself, which another thread's copy of the driver would lack. */
export async function readDriverDefaults(target: Target): Promise<object | undefined> {
  return target.kind === 'postgres' ? (await import('./postgres.js')).readDefaults() : undefined
}

export async function adoptDriverDefaults(defaults: object | undefined): Promise<void> {
  if (defaults) (await import('./postgres.js')).adoptDefaults(defaults)
}

/** The TLS setting to try after a refusal, where the URL leaves a choice. */
function secondChoice(tls: Tls | false | undefined, error: unknown): Tls | false | undefined {
  if (typeof tls === 'object' && tls.optional && /not support (SSL|secure)/.test(messageOf(error))) return false
  // MySQL 8's default login needs TLS whenever the server has not cached the password, as after each restart.
  if (tls === undefined && hasCode(error, 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED')) return readTls({sslmode: 'require'})
  return undefined
}

async function connectHost({connection, ready}: Opening, target: ServerTarget): Promise<Connection> {
  const {connectTimeout} = target
  try {
    const {writable} = await answerWithin(connectTimeout, ready, () => new Error(`no answer in ${connectTimeout} ms`))
    // A lone read-only server still serves lists; among several, it is the wrong one.
    if (!writable && target.hosts.length > 1) throw new Error('the server is read-only')
    return connection
  } catch (error) {
    connection.destroy()
    throw error
  }
}

function advice(causes: string): string {
  if (/RSA public key/.test(causes)) return 'Allow TLS in the URL, or add allowPublicKeyRetrieval=true to it.'
  if (/password|access denied|role .* does not exist/i.test(causes)) return 'Check the user and password in the URL.'
  if (/database .* does not exist|unknown database/i.test(causes)) return 'Create the database, or correct its name.'
  if (/ssl|tls|certificate|secure/i.test(causes)) return 'Check the TLS settings in the URL.'
  return 'Check that the server is running, and the host and port in the URL.'
}
