// Turns the TLS parameters of many clients into Node's options. If they disagree, the strictest mode counts.
import {existsSync, readFileSync} from 'node:fs'
import type {ConnectionOptions, SecureVersion} from 'node:tls'
import {InvalidOptionError} from '../../task/errors.js'
import {messageOf, quote} from '../../task/text.js'
import {plainName} from './parameters.js'

/** `prefer` encrypts if the server can; `require` always does; the `verify` modes also check who answers. */
const BY_STRICTNESS = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full'] as const
type Mode = (typeof BY_STRICTNESS)[number]

/** What one parameter asks for. */
interface Request {
  /** It names a mode. */
  mode?: Mode
  /** It raises the mode to this one. */
  atLeast?: Mode
  /** It gives the mode if nothing else does. */
  orElse?: Mode
  /** It means `verify-full`, unless a mode is named or another parameter `skips` a check. */
  verifies?: true
  skips?: 'name' | 'certificate'
}

/** The other names that clients give to the modes. */
const MODES = new Map<string, Mode>([
  ...BY_STRICTNESS.map((mode) => [plainName(mode), mode] as const),
  ['disabled', 'disable'],
  ['false', 'disable'],
  ['allow', 'prefer'],
  ['preferred', 'prefer'],
  ['required', 'require'],
  ['noverify', 'require'],
  ['skipverify', 'require'],
  ['trust', 'require'],
  ['verifyidentity', 'verify-full'],
  ['true', 'verify-full'],
])

const ON: Request = {atLeast: 'require', verifies: true}
const ANY_CERTIFICATE: Request = {skips: 'certificate'}
const CHECKS_NAME = {true: {atLeast: 'verify-full'}, false: {skips: 'name'}} as const

/** What each value of a parameter asks for, by their plain names. The first three also take the name of a mode. */
const SWITCHES: Readonly<Record<string, Readonly<Record<string, Request>>>> = {
  sslmode: {},
  ssl: {true: ON},
  // Go
  tls: {false: {orElse: 'disable'}},
  // Prisma
  sslaccept: {strict: {atLeast: 'verify-full'}, acceptinvalidcerts: {...ANY_CERTIFICATE, orElse: 'prefer'}},
  // JDBC
  usessl: {true: {atLeast: 'require'}, false: {orElse: 'disable'}},
  requiressl: {true: {atLeast: 'require'}, false: {}},
  verifyservercertificate: {true: {atLeast: 'verify-ca'}, false: ANY_CERTIFICATE},
  trustservercertificate: {true: ANY_CERTIFICATE, false: {atLeast: 'verify-full'}},
  disablesslhostnameverification: {true: CHECKS_NAME.false, false: CHECKS_NAME.true},
  sslfactory: {
    orgpostgresqlsslnonvalidatingfactory: ANY_CERTIFICATE,
    orgpostgresqlssldefaultjavasslfactory: ON,
    orgpostgresqlssllibpqfactory: {},
  },
  // Python, Ruby and the MySQL client
  ssldisabled: {true: {orElse: 'disable'}, false: {orElse: 'prefer'}},
  sslverifycert: {true: {atLeast: 'verify-ca'}, false: {...ANY_CERTIFICATE, orElse: 'require'}},
  sslverifyidentity: CHECKS_NAME,
  sslcheckhostname: {...CHECKS_NAME, false: {skips: 'name', orElse: 'require'}},
  sslverifyservercert: CHECKS_NAME,
  sslverify: CHECKS_NAME,
  // Node
  rejectunauthorized: {true: {atLeast: 'verify-full'}, false: ANY_CERTIFICATE},
  sslrejectunauthorized: {true: {atLeast: 'verify-full'}, false: {...ANY_CERTIFICATE, atLeast: 'require'}},
}
const TAKES_MODE = /^(sslmode|ssl|tls)$/

/** The plain names of each setting. The last is libpq's variable, if it has one. */
const SETTINGS = {
  ca: ['sslrootcert', 'sslca', 'serversslcert', 'PGSSLROOTCERT'],
  cert: ['sslcert', 'PGSSLCERT'],
  key: ['sslkey', 'PGSSLKEY'],
  pfx: ['sslidentity'],
  crl: ['sslcrl', 'PGSSLCRL'],
  passphrase: ['sslpassword', 'sslkeypassword'],
  ciphers: ['sslcipher'],
  minVersion: ['sslminprotocolversion', 'PGSSLMINPROTOCOLVERSION'],
  maxVersion: ['sslmaxprotocolversion', 'PGSSLMAXPROTOCOLVERSION'],
  versions: ['tlsversion', 'tlsversions', 'enabledtlsprotocols', 'enabledsslprotocolsuites'],
} as const
type Settings = Partial<Record<keyof typeof SETTINGS, string>>

/** libpq's word for the public authorities, in place of a file. */
const SYSTEM = 'system'

type Options = ConnectionOptions & {verifyIdentity?: boolean}

export interface Tls {
  options: Options
  /** If true, go on without TLS if the server has none. */
  optional: boolean
}

export function isTlsParameter(name: string): boolean {
  const plain = plainName(name)
  return Object.hasOwn(SWITCHES, plain) || Object.values<readonly string[]>(SETTINGS).flat().includes(plain)
}

/**
 * Reads the TLS parameters of a URL, and then libpq's variables in `environment`. Returns undefined if there are
 * none, and false if they turn TLS off.
 */
export function readTls(
  parameters: Readonly<Record<string, string>>,
  environment: NodeJS.ProcessEnv = {},
): Tls | false | undefined {
  const given = Object.entries(parameters).map(([name, value]) => [plainName(name), value] as const)
  const json = given.find(isJson)?.[1]
  const custom = json === undefined ? {} : parseOptions(json)
  const requests = given.filter((pair) => !isJson(pair)).flatMap(([name, value]) => requestOf(name, value))
  if (json !== undefined) requests.push(ON, ...requestOf('rejectunauthorized', custom.rejectUnauthorized?.toString()))
  if (!requests.some(({mode, verifies}) => mode ?? verifies)) {
    requests.push(...requestOf('sslmode', environment.PGSSLMODE || undefined))
  }
  // Files in the environment alone do not ask for TLS.
  const variables = requests.length > 0 && json === undefined ? environment : {}
  const settings = readSettings(new Map(given), variables)
  const mode = chooseMode(requests, readSettings(new Map(given), {}))
  if (mode === undefined) return undefined
  if (mode === 'disable') return false
  const options = {...custom, ...readFiles(settings), ...readLimits(settings)}
  // Anyone can get a certificate from a public authority, so it proves nothing unless its name is checked.
  if (mode !== 'verify-full' && (settings.ca === SYSTEM || (mode === 'verify-ca' && !options.ca))) {
    throw new InvalidOptionError(
      `The TLS mode ${mode} does not check a public certificate's name. Use verify-full, or give your own CA as sslrootcert.`,
    )
  }
  // As in both databases' own clients, giving a CA asks for the certificate to be checked against it.
  const checksCa = mode === 'require' && Boolean(options.ca) && !requests.some(({skips}) => skips === 'certificate')
  const identity =
    mode === 'verify-full' ? {verifyIdentity: custom.verifyIdentity ?? true} : {checkServerIdentity: () => undefined}
  return {
    options: {...options, rejectUnauthorized: checksCa || mode.startsWith('verify'), ...identity},
    optional: mode === 'prefer',
  }
}

function isJson([name, value]: readonly [string, string]): boolean {
  return name === 'ssl' && value.startsWith('{')
}

function requestOf(name: string, given: string | undefined): Request[] {
  if (given === undefined || !Object.hasOwn(SWITCHES, name)) return []
  const choices = new Map(Object.entries(SWITCHES[name] ?? {}))
  // JDBC takes a name without a value, as in `?ssl`, for true.
  const isOn = /^(1|yes|on)$/i.test(given) || (given === '' && name !== 'sslmode')
  const value = isOn ? 'true' : plainName(given).replace(/^(0|no|off)$/, 'false')
  const mode = TAKES_MODE.test(name) ? MODES.get(value) : undefined
  const request = choices.get(value) ?? (mode && {mode})
  if (request) return [request]
  const shown = /^[\w .-]{0,60}$/.test(given) ? quote(given) : 'The value'
  throw new InvalidOptionError(
    `${shown} is not a TLS mode that task-cli knows for ${name}. Use sslmode with disable, prefer, require, verify-ca or verify-full, and sslrootcert for a CA.`,
  )
}

function chooseMode(requests: readonly Request[], inUrl: Settings): Mode | undefined {
  const strictest = (modes: ReadonlyArray<Mode | undefined>): Mode | undefined =>
    BY_STRICTNESS.findLast((mode) => modes.includes(mode))
  const least = strictest(requests.map(({atLeast}) => atLeast))
  const named = strictest(requests.map(({mode}) => mode))
  if (named && strictest([named, least]) === named) return named
  const verifies = inUrl.ca ?? inUrl.cert ?? inUrl.key ?? inUrl.pfx ?? requests.some((request) => request.verifies)
  if (verifies) return strictest([least, requests.some(({skips}) => skips) ? 'require' : 'verify-full'])
  const limits = inUrl.minVersion ?? inUrl.versions ?? inUrl.ciphers ?? inUrl.crl
  const fallback = strictest(requests.map(({orElse}) => orElse))
  return least ?? (limits && fallback !== 'disable' ? 'require' : fallback)
}

function readSettings(given: ReadonlyMap<string, string>, environment: NodeJS.ProcessEnv): Settings {
  const read = (name: string): string | undefined => (name.startsWith('PG') ? environment[name] : given.get(name))
  return Object.fromEntries(
    Object.entries(SETTINGS).map(([setting, names]) => [setting, names.map(read).find(Boolean)]),
  )
}

function readFiles({ca, cert, key, pfx, crl, passphrase}: Settings): Options {
  const options: Options = {}
  if (ca && ca !== SYSTEM) options.ca = readFile(ca).toString()
  if (key) options.key = readFile(key).toString()
  if (pfx) options.pfx = readFile(pfx)
  if (crl) options.crl = readFile(crl).toString()
  if (passphrase) options.passphrase = passphrase
  if (!cert) return options
  const text = readFile(cert).toString()
  if (key || text.includes('PRIVATE KEY')) return {key: text, ...options, cert: text}
  // Without a key it cannot be the client's certificate. Prisma gives the server's CA under this name.
  if (!ca) return {...options, ca: text}
  throw new InvalidOptionError('The client certificate for the database has no key. Give it as sslkey.')
}

function readLimits({minVersion, maxVersion, versions, ciphers}: Settings): Options {
  const listed = versions?.split(/[,;\s]+/).map(parseVersion) ?? []
  listed.sort()
  const [min, max] = [minVersion ?? listed[0], maxVersion ?? listed.at(-1)]
  return {
    ...(min && {minVersion: parseVersion(min)}),
    ...(max && {maxVersion: parseVersion(max)}),
    ...(ciphers && {ciphers}),
  }
}

function parseVersion(text: string): SecureVersion {
  const match = /^TLSv1(\.[1-3])?$/i.exec(text)
  if (!match) throw new InvalidOptionError('A TLS version for the database is not known. Use TLSv1.2 or TLSv1.3.')
  return `TLSv1${match[1] ?? ''}` as SecureVersion
}

function parseOptions(json: string): Options {
  try {
    return JSON.parse(json) as Options
  } catch {
    throw new InvalidOptionError('The ssl parameter of the database URL is not valid JSON.')
  }
}

/** Takes a path, or the PEM text itself. */
function readFile(given: string): Buffer {
  if (given.includes('-----BEGIN')) return Buffer.from(given)
  // MySQL Shell puts a path in parentheses, and Prisma's paths start in its own folder.
  const path = given.replace(/^\((.*)\)$/, '$1')
  try {
    return readFileSync([path, `prisma/${path}`].find(existsSync) ?? path)
  } catch (error) {
    throw new InvalidOptionError(`Cannot read a TLS file for the database: ${messageOf(error)}`)
  }
}
