import type {Connection, ConnectOptions} from '../../database/connection.js'
import {answerWithin} from '../../database/deadline.js'
import type {Connect, Driver} from '../../database/driver.js'
import {ConnectionError, TaskCliError} from '../../task/errors.js'
import {monotonicNow} from '../../task/host.js'
import {messageOf} from '../../task/text.js'
import type {Host, ServerTarget} from './server-url.js'
import {readTls, type Tls} from './tls.js'

/** A connection whose socket is opening. */
export interface Opening {
  connection: Connection
  ready: Promise<void>
}

/** False turns TLS off, and undefined leaves it to the driver. */
export type TlsChoice = Tls | false | undefined

/** What one database's npm package adds to the shared way of connecting to a server. */
export interface ServerDriver extends Required<Pick<Driver, 'takesWrites' | 'reasonOf'>> {
  open(target: ServerTarget, host: Host, tls: TlsChoice, options: ConnectOptions): Opening
  /** The variables that may give TLS settings which the URL lacks. */
  environment?: NodeJS.ProcessEnv
  /** Returns whether a login was refused only because the connection was not encrypted. */
  needsTls?(error: unknown): boolean
}

/** Among several hosts, a connection is asked this often whether its server still takes writes. */
const ASK_AGAIN_AFTER = 1000
const ASK_TIMEOUT = 2000

/** Returns a function that connects to the first of the target's hosts that takes writes. */
export function serverConnector(target: ServerTarget, load: () => Promise<ServerDriver>): Connect {
  // Starting from the host that last worked spares every new connection the wait for a dead one.
  let preferred = 0
  let opened: Connection[] = []
  return async (options) => {
    const driver = await load()
    const {open} = driver
    const tls = readTls(target.parameters, driver.environment)
    const failures: unknown[] = []
    const hosts = [...target.hosts.slice(preferred), ...target.hosts.slice(0, preferred)]
    const isFull = (error: unknown): boolean => driver.reasonOf(error ?? {}) === 'no-connections'
    for (const host of hosts) {
      try {
        const connection = await connectHost(driver, open(target, host, tls, options), target).catch(
          (error: unknown) => {
            const other = secondChoice(driver, tls, error)
            if (other === undefined) throw error
            return connectHost(driver, open(target, host, other, options), target).catch((second: unknown) => {
              // If TLS was only our guess, the first refusal names the cause.
              throw tls === undefined && lacksTls(second) ? error : second
            })
          },
        )
        // A caller's transaction has no deadline, and would wait on the host that was left for as long as TCP does.
        if (host !== target.hosts[preferred]) for (const earlier of opened) earlier.destroy()
        opened = [...opened.filter(({broken}) => !broken), connection]
        preferred = target.hosts.indexOf(host)
        return connection
      } catch (error) {
        if (error instanceof TaskCliError) throw error
        failures.push(error)
        // A host that is only full is no reason to leave it.
        if (isFull(error) && host === hosts[0] && opened.some(({broken}) => !broken)) break
      }
    }
    const causes = [...new Set(failures.map(messageOf))].join('; ')
    throw new ConnectionError(`Cannot connect to ${target.description}: ${causes}. ${advice(causes)}`, {
      cause: failures.find(isFull) ?? failures[0],
    })
  }
}

/** Returns the TLS setting to try after a refusal, or undefined if the URL leaves no choice. */
function secondChoice(driver: ServerDriver, tls: TlsChoice, error: unknown): TlsChoice {
  if (typeof tls === 'object' && tls.optional && lacksTls(error)) return false
  return tls === undefined && driver.needsTls?.(error) ? readTls({sslmode: 'require'}) : undefined
}

function lacksTls(error: unknown): boolean {
  return /not support (SSL|secure)/.test(messageOf(error))
}

async function connectHost(
  driver: ServerDriver,
  {connection, ready}: Opening,
  target: ServerTarget,
): Promise<Connection> {
  const {connectTimeout} = target
  const takesWrites = (): Promise<boolean> => driver.takesWrites((statement) => connection.query(statement))
  try {
    // A single read-only server can still serve lists. Among several hosts, it is the wrong one.
    const hasChoice = target.hosts.length > 1
    const suits = ready.then(() => !hasChoice || takesWrites())
    if (!(await answerWithin(connectTimeout, suits, () => new Error(`no answer in ${connectTimeout} ms`)))) {
      throw new Error('the server is read-only')
    }
    if (hasChoice) connection.isOutdated = watchForDemotion(takesWrites)
    return connection
  } catch (error) {
    connection.destroy()
    throw error
  }
}

/**
 * Returns a connection's `isOutdated`. It has to ask, because no error shows a demotion to a connection that only
 * reads, or to a superuser, whom MySQL still lets write.
 */
function watchForDemotion(takesWrites: () => Promise<boolean>): () => false | Promise<boolean> {
  let askedAt = monotonicNow()
  return () => {
    if (monotonicNow() - askedAt < ASK_AGAIN_AFTER) return false
    askedAt = monotonicNow()
    return answerWithin(ASK_TIMEOUT, takesWrites(), () => new Error()).then(
      (answer) => !answer,
      () => true,
    )
  }
}

function advice(causes: string): string {
  if (/RSA public key/.test(causes)) return 'Allow TLS in the URL, or add allowPublicKeyRetrieval=true to it.'
  if (/mysql_clear_password/.test(causes))
    return 'This login is allowed only over TLS. Add sslmode=verify-full to the URL.'
  if (/too many|connection slots|max_\w*conn/i.test(causes)) return 'The server has no connection to spare.'
  if (/channel_binding|require_auth/.test(causes)) return "Check the server's login method, and that the host is right."
  if (/pg_hba\.conf/.test(causes))
    return "Check the server's pg_hba.conf, and the user and the TLS settings in the URL."
  // MariaDB says the same to a login that lacks only TLS.
  if (/access denied/i.test(causes))
    return 'Check the user and password in the URL. If the server demands TLS, add sslmode=require.'
  if (/password|role .* does not exist/i.test(causes)) return 'Check the user and password in the URL.'
  if (/database .* does not exist|unknown database/i.test(causes)) return 'Create the database, or correct its name.'
  if (/ssl|tls|certificate|secure/i.test(causes)) return 'Check the TLS settings in the URL.'
  return 'Check that the server is running, and the host and port in the URL.'
}
