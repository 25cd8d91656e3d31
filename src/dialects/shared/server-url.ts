// What the URLs of all servers share. Each database's own spellings are in its folder's url.ts.
import type {DatabaseKind, Target} from '../../database/connection.js'
import {decodeUrlPart, malformedUrl, refuseUrl} from '../../database/url.js'
import {InvalidOptionError} from '../../task/errors.js'
import {type LeftoverRules, splitQuery, UrlParameters} from './parameters.js'
import {isTlsParameter} from './tls.js'

export interface Host {
  /** Empty if the URL names no host. A path is a Unix socket. */
  name: string
  port: number | undefined
  /** The address to connect to. If it is present, `name` serves only to check the certificate. */
  address?: string
}

export interface ServerTarget extends Target {
  /** Tried in order; the first that takes writes is used. */
  hosts: Host[]
  user: string | undefined
  password: string | undefined
  database: string | undefined
  /** The parameters for `readTls` and for the driver. */
  parameters: Record<string, string>
  connectTimeout: number
}

/** A URL or another form of address, cut into its parts. */
export interface Address {
  /** In lower case, without `jdbc:` or a driver's name. */
  scheme: string
  user?: string | undefined
  password?: string | undefined
  hosts: Host[]
  database?: string | undefined
  parameters: UrlParameters
}

/** What one database has read from the parameters by itself. */
export interface OwnSettings {
  /** For the driver. */
  parameters: Record<string, string | undefined>
  connectTimeout?: number | undefined
  addresses?: string[] | undefined
  leftovers: LeftoverRules
}

const DEFAULT_CONNECT_TIMEOUT = 10_000
const SOCKET_SPELLINGS = ['socket', 'socketPath', 'unix_socket', 'unix_sock', 'localSocket', 'unixSocketPath']

/** These say where the server is, or how to reach it, in a way that only another client can follow. */
const UNREACHABLE: LeftoverRules['refused'] = [
  [/^cloudsqlinstance=/, 'Run the Cloud SQL Auth Proxy, and give its socket as host or socket.'],
  [
    /^(socketfactory|socksproxyhost|proxy|pipe|namedpipe\w*|service|(read)?default(file|group)|optionfiles)=./,
    'Put the host, the database and the login in the URL itself.',
  ],
]

/** Cuts what follows `scheme://`. The URL class would take neither several hosts nor a user without a host. */
export function splitUrl(scheme: string, rest: string, options?: {plusIsSpace: boolean}): Address {
  const [, login = '', hostList = '', path = '', query] =
    /^(?:([^/?]*)@)?([^/?@#]*)(?:\/([^?@#]*))?(?:\?(.*))?$/s.exec(rest) ?? malformedUrl()
  const [user = '', ...password] = login.split(':')
  if (spillsLogin(query, login)) malformedUrl()
  // django-environ writes a socket before the database's name: postgres://user@//run/postgresql/name.
  const [, socket, name = path] = (hostList === '' && /^(\/.+)\/([^/]*)$/s.exec(path)) || []
  return {
    scheme,
    user: decodeUrlPart(user),
    password: decodeUrlPart(password.join(':')),
    hosts: socket ? [{name: decodeUrlPart(socket), port: undefined}] : hostList.split(',').map(parseHost),
    database: parseDatabase(name),
    parameters: new UrlParameters(splitQuery(query, options)),
  }
}

export function toServerTarget(kind: DatabaseKind, address: Address, own: OwnSettings): ServerTarget {
  const {scheme, parameters} = address
  const hosts = readHosts(address, own.addresses)
  const database = parameters.take('dbname', 'database') ?? (address.database || parameters.take('db'))
  // Both are printed, and libpq lets `dbname` hold a whole URL.
  if ([database ?? '', ...hosts.map(({name}) => name)].some((text) => /:.*@|:\/\/|password\s*=/i.test(text))) {
    refuseUrl("has a login or another URL in place of a host or of the database's name.")
  }
  const shownHosts = hosts.map(({name, port}) => (port ? `${name}:${port}` : name)).join(',')
  const shownUser = address.user ? `${encodeURIComponent(address.user)}@` : ''
  const forDriver = Object.entries(own.parameters).filter((entry): entry is [string, string] => entry[1] !== undefined)
  const connectTimeout =
    parseTimeout(parameters.takeExactly('connect_timeout'), 1000) ??
    own.connectTimeout ??
    parseTimeout(parameters.takeExactly('connectTimeout'), 1)
  return {
    kind,
    description: `${scheme}://${shownUser}${shownHosts}/${database ?? ''}`,
    hosts,
    user: parameters.take('user') ?? (address.user || parameters.take('username')),
    password: parameters.take('password') ?? (address.password || parameters.take('passwd')),
    database,
    connectTimeout: connectTimeout ?? DEFAULT_CONNECT_TIMEOUT,
    parameters: Object.fromEntries([...parameters.takeWhere(isTlsParameter), ...forDriver]),
    ignored: parameters.ignoreRest({...own.leftovers, refused: [...own.leftovers.refused, ...UNREACHABLE]}),
  }
}

function readHosts({hosts, parameters}: Address, addresses: readonly string[] = []): Host[] {
  const given = parameters.takeAll('host')
  // SQLAlchemy lists hosts as host=a:5432&host=b:5432. For libpq, a repeated parameter replaces the earlier one.
  const listed = given.length > 0 && given.every((host) => /^[^/:,]+:\d+$/.test(host)) ? given.map(parseHost) : hosts
  const named = listed === hosts ? given.at(-1) : undefined
  const socket = named === undefined || named === 'localhost' ? parameters.take(...SOCKET_SPELLINGS) : undefined
  const names = (socket ?? named)?.split(',') ?? listed.map(({name}) => name)
  const givenPorts = parameters.take('port')?.split(',')
  const ports = givenPorts?.map((port) => (port ? parsePort(port) : undefined)) ?? listed.map(({port}) => port)
  if (addresses.length > 0 && names.join('') !== '' && names.length !== addresses.length) {
    refuseUrl('has a different number of hosts and of addresses in hostaddr.')
  }
  return Array.from({length: addresses.length || names.length}, (_, place) => {
    const address = addresses[place]
    const name = names[place] || address || ''
    // pg8000 names PostgreSQL's socket itself, and the other clients its folder.
    const [, folder, socketPort] = /^(\/.*)\/\.s\.PGSQL\.(\d+)$/.exec(name) ?? []
    if (folder && socketPort) return {name: folder, port: parsePort(socketPort)}
    return {name, port: ports[ports.length === 1 ? 0 : place], ...(address && {address})}
  })
}

/** A raw `?` in a password puts the rest of the login among the parameters, and its start would be shown as a host. */
function spillsLogin(query: string | undefined, login: string): boolean {
  const suspects = query?.split('&').filter((pair) => !/^(amp;)?(user(name)?|(ssl)?password|passwd)=/.test(pair)) ?? []
  return suspects.some((pair) => (login === '' ? /@/ : /^[^=]*@|@[^/]*(:\d+|\/[^/]*)$/).test(pair))
}

export function parseHost(text: string): Host {
  // The name of a Cloud SQL socket has colons.
  const [, socket, socketPort] = /^(%2F.*?)(?::(\d+))?$/i.exec(text) ?? []
  if (socket) return {name: decodeUrlPart(socket), port: socketPort === undefined ? undefined : parsePort(socketPort)}
  const [, bracketed, plain = '', port] = /^(?:\[([^\]=]+)\]|([^:\s=;()]*))(?::(.+))?$/.exec(text) ?? malformedUrl()
  return {name: bracketed ?? decodeUrlPart(plain), port: port === undefined ? undefined : parsePort(port)}
}

export function parseDatabase(text: string): string {
  if (/[;&][\w-]+=/.test(text)) refuseUrl('has parameters that do not start with ?.')
  return decodeUrlPart(text)
}

function parsePort(text: string): number {
  return /^\d{1,5}$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535 ? Number(text) : malformedUrl()
}

/** Returns milliseconds, or undefined if `text` is absent or 0. `unit` is the milliseconds in one of its units. */
export function parseTimeout(text: string | undefined, unit: number): number | undefined {
  if (text === undefined) return undefined
  if (!/^\d{1,6}$/.test(text)) throw new InvalidOptionError('The connect timeout in the database URL must be a number.')
  return Number(text) * unit || undefined
}
