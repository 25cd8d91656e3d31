// libpq's `channel_binding` and `require_auth` limit how a server may check the login. pg enforces neither.
import type {EventEmitter} from 'node:events'
import type {Duplex} from 'node:stream'
import type pg from 'pg'
import {InvalidOptionError} from '../../task/errors.js'

const METHODS = ['none', 'password', 'md5', 'scram-sha-256', 'gss', 'sspi', 'oauth']

/** What pg's client has beyond its declared types. */
interface ClientInternals {
  enableChannelBinding: boolean
  connection: EventEmitter & {stream: Duplex & {encrypted?: boolean}}
}

/** Makes `client.connect` fail if the server asks for another kind of login. No password is sent to it then. */
export function restrictLogin(client: pg.Client, parameters: Readonly<Record<string, string>>): void {
  const binding = parameters.channel_binding ?? (process.env.PGCHANNELBINDING || 'disable')
  const methods = parameters.require_auth ?? process.env.PGREQUIREAUTH
  if (!/^(require|prefer|disable)$/.test(binding)) {
    throw new InvalidOptionError('channel_binding must be require, prefer or disable.')
  }
  const mustBind = binding === 'require'
  if (!mustBind && !methods) return
  const allowed = methods ? allowedMethods(methods) : METHODS
  const internals = client as unknown as ClientInternals
  const {connection} = internals
  internals.enableChannelBinding = mustBind
  const refuse = (reason: string): void => {
    connection.emit('error', new Error(reason))
    connection.stream.destroy()
  }
  let method = 'none'
  let isProven = false
  const begin = (asked: string, canBind = false): void => {
    method = asked
    if (!allowed.includes(method)) refuse(`the server's login method is "${method}", which require_auth forbids`)
    else if (mustBind && !canBind) refuse(`the server's login method is "${method}" without channel_binding`)
  }
  const end = (): void => {
    if (method === 'none') begin(method)
    else if (method === 'scram-sha-256' && !isProven)
      refuse('the server cut short the login that require_auth or channel_binding demands')
  }
  // These listeners run before pg's own, which it adds when it connects.
  connection
    .on('authenticationCleartextPassword', () => begin('password'))
    .on('authenticationMD5Password', () => begin('md5'))
    .on('authenticationSASL', ({mechanisms}: {mechanisms: string[]}) =>
      begin('scram-sha-256', connection.stream.encrypted && mechanisms.includes('SCRAM-SHA-256-PLUS')),
    )
    // pg fails the login if the proof in this message is wrong.
    .on('authenticationSASLFinal', () => {
      isProven = true
    })
    .once('readyForQuery', end)
}

/** The list has either the methods that are allowed, or the forbidden ones, each after a `!`. */
function allowedMethods(list: string): string[] {
  const forbids = list.startsWith('!')
  const named = list.split(',').map((name) => (forbids ? /^!(.*)$/.exec(name)?.[1] : name))
  if (!named.every((name) => name !== undefined && METHODS.includes(name))) {
    throw new InvalidOptionError(
      `require_auth takes a list of ${METHODS.join(', ')}, with ! before all or none of them.`,
    )
  }
  return METHODS.filter((name) => named.includes(name) !== forbids)
}
