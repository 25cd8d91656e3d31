import {readFileSync} from 'node:fs'
import type {ConnectionOptions} from 'node:tls'
import {InvalidOptionError} from '../../task/errors.js'
import {messageOf, quote} from '../../task/text.js'

/** `prefer` encrypts where the server can; `require` always does; the `verify` modes also check who answers. */
type Mode = 'disable' | 'prefer' | 'require' | 'verify-ca' | 'verify-full'

// The names that libpq, the MySQL client, pg and mysql2 give to the same five things.
const MODES: Readonly<Record<string, Mode>> = {
  disable: 'disable',
  disabled: 'disable',
  false: 'disable',
  0: 'disable',
  allow: 'prefer',
  prefer: 'prefer',
  preferred: 'prefer',
  require: 'require',
  required: 'require',
  'no-verify': 'require',
  'verify-ca': 'verify-ca',
  'verify-full': 'verify-full',
  'verify-identity': 'verify-full',
  true: 'verify-full',
  1: 'verify-full',
}

/** libpq's word for the public authorities, in place of a file. */
const SYSTEM = 'system'

export interface Tls {
  options: ConnectionOptions & {verifyIdentity?: boolean}
  /** If true, go on without TLS if the server has none. */
  optional: boolean
}

/**
 * Reads the TLS parameters of a URL, and then libpq's variables in `environment`. Returns undefined if there are
 * none, and false if they turn TLS off.
 */
export function readTls(
  parameters: Readonly<Record<string, string>>,
  environment: NodeJS.ProcessEnv = {},
): Tls | false | undefined {
  const inUrl = parameters.sslmode ?? parameters['ssl-mode'] ?? parameters.sslMode ?? parameters.ssl
  if (inUrl?.startsWith('{')) return {options: parseOptions(inUrl), optional: false}
  const given = inUrl ?? (environment.PGSSLMODE || undefined)
  // Files in the environment alone do not ask for TLS.
  const fallback = given === undefined ? {} : environment
  const ca = parameters.sslrootcert ?? parameters['ssl-ca'] ?? (fallback.PGSSLROOTCERT || undefined)
  const cert = parameters.sslcert ?? parameters['ssl-cert'] ?? (fallback.PGSSLCERT || undefined)
  const key = parameters.sslkey ?? parameters['ssl-key'] ?? (fallback.PGSSLKEY || undefined)
  if (given === undefined && ca === undefined && cert === undefined) return undefined
  const mode = given === undefined ? 'verify-full' : MODES[given.toLowerCase().replaceAll('_', '-')]
  if (typeof mode !== 'string') {
    throw new InvalidOptionError(
      `${quote(given)} is not a TLS mode. Use disable, prefer, require, verify-ca or verify-full.`,
    )
  }
  if (mode === 'disable') return false
  // Anyone can get a certificate from a public authority, so it proves nothing unless its name is checked.
  if (mode !== 'verify-full' && (ca === SYSTEM || (mode === 'verify-ca' && ca === undefined))) {
    throw new InvalidOptionError(
      `The TLS mode ${mode} does not check a public certificate's name. Use verify-full, or give your own CA as sslrootcert.`,
    )
  }
  const files = {ca: ca === SYSTEM ? undefined : readFile(ca), cert: readFile(cert), key: readFile(key)}
  // As in both databases' own clients, giving a CA asks for the certificate to be checked against it.
  const rejectUnauthorized = mode.startsWith('verify') || (mode === 'require' && ca !== undefined)
  const identity = mode === 'verify-full' ? {verifyIdentity: true} : {checkServerIdentity: () => undefined}
  return {options: {...files, rejectUnauthorized, ...identity}, optional: mode === 'prefer'}
}

function parseOptions(json: string): ConnectionOptions {
  try {
    return JSON.parse(json) as ConnectionOptions
  } catch {
    throw new InvalidOptionError('The ssl parameter of the database URL is not valid JSON.')
  }
}

function readFile(path: string | undefined): string | undefined {
  if (path === undefined) return undefined
  try {
    return readFileSync(path, 'utf8')
  } catch (error) {
    throw new InvalidOptionError(`Cannot read a TLS file for the database: ${messageOf(error)}`)
  }
}
