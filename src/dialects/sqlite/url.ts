import {existsSync} from 'node:fs'
import {isAbsolute, resolve} from 'node:path'
import type {Target} from '../../database/connection.js'
import {decodeUrlPart, IN_MEMORY, refuseUrl, splitScheme, URL_FORMS} from '../../database/url.js'
import {InvalidOptionError} from '../../task/errors.js'
import {type LeftoverRules, splitQuery, UrlParameters} from '../shared/parameters.js'

export interface SqliteTarget extends Target {
  path: string
}

/** A path, and the file that another tool would open for the same URL. */
interface Reading {
  path: string
  other?: string | undefined
}

const SQLITE_URL = /^(file|sqlite3?|jdbc:sqlite|spatialite|sqlite\+(?:pysqlite|aiosqlite)):([^?]*)(?:\?(.*))?$/is

const NOT_A_PATH = [
  /:\/\/|:[^\\/]*@|^(postgres(ql)?|mysql|mariadb)\/\//i,
  // An address without its scheme
  /^[\d.]+:\d+(\/|$)|^[^\\/]+@[^\\/]+:\d+(\/|$)/,
  // A connection string of ADO.NET or ODBC
  /\b(host|password|dbname)=|(^|;)\s*(server|data source|database|uid|pwd)\s*=/i,
  // A variable that was not expanded
  /^\$[{(]|^\$[A-Z_]+$|^%\w+%$/,
]

const LEFTOVERS: LeftoverRules = {
  refused: [
    [/^mode=ro$|^(immutable|nolock|queryonly)=(1|true|yes|on)$/i, 'The queue needs to lock and write its file.'],
    [/^vfs=/, "task-cli opens the file through SQLite's default file system."],
    [/^(password|passphrase|hexkey|textkey|pragmakey)=.|^pragma=(hex)?key/i, 'task-cli cannot open an encrypted file.'],
  ],
}

/** Takes plain paths, and the URLs of Prisma, Rails, Django, SQLAlchemy and JDBC. */
export function parseSqliteUrl(url: string): SqliteTarget | undefined {
  const [, scheme, rest = '', query] = SQLITE_URL.exec(url) ?? []
  if (scheme === undefined) {
    // Taking a mistyped URL for a path would quietly start a second queue in a file.
    if (splitScheme(url).scheme !== '' || NOT_A_PATH.some((pattern) => pattern.test(url))) return undefined
    if (url.includes('?')) throw new InvalidOptionError('A path alone takes no ?parameters. Start it with file:')
    return toTarget({path: url}, [])
  }
  const parameters = new UrlParameters(splitQuery(query))
  const isInMemory = parameters.takeWhere((name, value) => name === 'mode' && value === 'memory').length > 0
  const ignored = parameters.ignoreRest(LEFTOVERS)
  return toTarget(isInMemory ? {path: IN_MEMORY} : readPath(scheme.toLowerCase(), rest), ignored)
}

function readPath(scheme: string, rest: string): Reading {
  // JDBC and SQLAlchemy can wrap one of SQLite's own file: URLs.
  const wrapped = /^(?:\/\/\/)?file:(.*)$/s.exec(rest)?.[1]
  const text = (wrapped ?? rest).replace(/^\/\/localhost(?=\/)/, '//')
  const path = text.startsWith('//') ? decodeUrlPart(text.slice(2)) : text
  if (path === IN_MEMORY || path === `/${IN_MEMORY}`) return {path: IN_MEMORY}
  if (path.startsWith(':resource:') || /^\/\/[^/]*:[^/]*@/.test(text)) refuseUrl(`names no local file. ${URL_FORMS}`)
  if (process.platform === 'win32' && /^\/[a-z]:/i.test(path)) return {path: path.slice(1)}
  if (scheme === 'file') return besidePrisma(path)
  const afterThreeSlashes = wrapped === undefined && /^\/\/\/[^/]/.test(text) ? path.slice(1) : undefined
  if (afterThreeSlashes === undefined || scheme === 'sqlite3' || scheme === 'jdbc:sqlite') return {path}
  return scheme === 'sqlite' ? absoluteOrRelative(path, afterThreeSlashes) : {path: afterThreeSlashes}
}

/** `sqlite:///app.db` is `/app.db` by the rules of URLs, and `./app.db` for Django and SQLAlchemy. */
function absoluteOrRelative(absolute: string, relative: string): Reading {
  if (existsSync(absolute)) return {path: absolute, other: existsSync(relative) ? relative : undefined}
  if (existsSync(relative) || /^\.\.?\//.test(relative)) return {path: relative}
  // Hardly anyone keeps a database in the root folder.
  return relative.includes('/') || resolve(relative) === resolve(absolute)
    ? {path: absolute}
    : refuseUrl(`can mean two files, and neither exists. ${howToChoose(relative, absolute)}`)
}

/**
 * Up to version 6, Prisma starts a relative path in its own folder. That file is not simply used, because Prisma's
 * copy of SQLite and ours would lose each other's writes within one process.
 */
function besidePrisma(path: string): Reading {
  const prismas = resolve('prisma', path)
  if (path === '' || isAbsolute(path) || !existsSync('prisma') || !existsSync(prismas)) return {path}
  if (existsSync(path)) return {path, other: prismas}
  return refuseUrl(`names a file that does not exist, and Prisma's is in its own folder. ${howToChoose(prismas, path)}`)
}

function howToChoose(...paths: string[]): string {
  return `Say which is meant, in TASK_CLI_DATABASE_URL for example: ${paths.map((path) => `sqlite:${resolve(path)}`).join(' or ')}`
}

function toTarget({path: given, other}: Reading, ignored: string[]): SqliteTarget {
  if (given === '') refuseUrl(`names no file. ${URL_FORMS}`)
  const isInMemory = given === IN_MEMORY
  const path = isInMemory ? given : resolve(given)
  const target: SqliteTarget = {kind: 'sqlite', description: `sqlite:${path}`, path, ignored}
  if (isInMemory) target.isInMemory = true
  if (other !== undefined && resolve(other) !== path) {
    target.doubt = {
      message: `The tasks are in ${path}, but the application may read the same URL as ${resolve(other)}.`,
      remedy: howToChoose(path, other),
    }
  }
  return target
}
