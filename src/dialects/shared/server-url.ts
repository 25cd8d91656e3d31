import type {DatabaseKind, Target} from '../../database/connection.js'
import {decodeUrlPart, malformedUrl, splitScheme} from '../../database/url.js'
import {InvalidOptionError} from '../../task/errors.js'

export interface Host {
  /** Empty if the URL names no host. A path is a Unix socket. */
  name: string
  port: number | undefined
}

export interface ServerTarget extends Target {
  /** Tried in order; the first that takes writes is used. */
  hosts: Host[]
  user: string | undefined
  password: string | undefined
  database: string | undefined
  parameters: Record<string, string>
  connectTimeout: number
}

const DEFAULT_CONNECT_TIMEOUT = 10_000

/** Returns undefined unless the URL has one of `schemes`. */
export function parseServerUrl(url: string, kind: DatabaseKind, schemes: readonly string[]): ServerTarget | undefined {
  const {scheme, rest} = splitScheme(url)
  const name = scheme.toLowerCase()
  return schemes.includes(name) && rest.startsWith('//') ? serverTarget(kind, name, rest.slice(2)) : undefined
}

// Parsed by hand, because the URL class takes neither several hosts nor a user without a host.
function serverTarget(kind: DatabaseKind, scheme: string, rest: string): ServerTarget {
  const [, login = '', hostList = '', path, query] =
    /^(?:([^/?]*)@)?([^/?@#]*)(?:\/([^?@#]*))?(?:\?(.*))?$/s.exec(rest) ?? malformedUrl()
  const [user = '', ...password] = login.split(':')
  if (spillsLogin(query, login)) malformedUrl()
  const parameters = Object.fromEntries(new URLSearchParams(query?.replaceAll('+', '%2B')))
  const take = (...names: string[]): string | undefined => {
    const value = names.map((name) => parameters[name]).find((found) => found !== undefined)
    for (const name of names) delete parameters[name]
    return value
  }
  const listed = hostList.split(',').map(parseHost)
  const names = take('host', 'socket', 'socketPath', 'unix_socket')?.split(',') ?? listed.map(({name}) => name)
  const ports = take('port')?.split(',').map(parsePort) ?? listed.map(({port}) => port)
  const hosts = names.map((name, place) => ({name, port: ports[ports.length === 1 ? 0 : place]}))
  const database = take('dbname', 'database') ?? (decodeUrlPart(path ?? '') || undefined)
  const shownHosts = hosts.map((host) => (host.port ? `${host.name}:${host.port}` : host.name)).join(',')
  return {
    kind,
    description: `${scheme}://${user ? `${user}@` : ''}${shownHosts}/${database ?? ''}`,
    hosts,
    user: take('user') ?? (decodeUrlPart(user) || undefined),
    password: take('password') ?? (decodeUrlPart(password.join(':')) || undefined),
    database,
    connectTimeout:
      parseTimeout(take('connect_timeout'), 1000) ?? parseTimeout(take('connectTimeout'), 1) ?? DEFAULT_CONNECT_TIMEOUT,
    parameters,
  }
}

/** A raw `?` in a password puts the rest of the login among the parameters, and its start would be shown as a host. */
function spillsLogin(query: string | undefined, login: string): boolean {
  const suspects = query?.split('&').filter((pair) => !/^(user|password)=/.test(pair)) ?? []
  return suspects.some((pair) => (login === '' ? /@/ : /^[^=]*@|@[^/]*(:\d+|\/[^/]*)$/).test(pair))
}

function parseHost(text: string): Host {
  const [, bracketed, plain = '', port] = /^(?:\[([^\]]+)\]|([^:\s]*))(?::(.+))?$/.exec(text) ?? malformedUrl()
  return {name: bracketed ?? decodeUrlPart(plain), port: port === undefined ? undefined : parsePort(port)}
}

function parsePort(text: string): number {
  return /^\d{1,5}$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535 ? Number(text) : malformedUrl()
}

function parseTimeout(text: string | undefined, unit: number): number | undefined {
  if (text === undefined) return undefined
  if (!/^\d{1,6}$/.test(text)) throw new InvalidOptionError('The connect timeout in the database URL must be a number.')
  return Number(text) * unit || undefined
}
