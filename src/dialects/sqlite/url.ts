import {resolve} from 'node:path'
import type {Target} from '../../database/connection.js'
import {decodeUrlPart, IN_MEMORY, splitScheme, URL_FORMS} from '../../database/url.js'
import {InvalidOptionError} from '../../task/errors.js'

export interface SqliteTarget extends Target {
  path: string
}

const MISTYPED_SERVER_URL = /:\/\/|:[^\\/]*@|\b(host|password|dbname)=|^(postgres(ql)?|mysql|mariadb)\/\//i

/** Takes `sqlite:` and `file:` URLs, and plain paths. */
export function parseSqliteUrl(url: string): SqliteTarget | undefined {
  const {scheme, rest} = splitScheme(url)
  if (/^(sqlite|file)$/i.test(scheme)) return toTarget(rest.startsWith('//') ? decodeUrlPart(rest.slice(2)) : rest)
  // Taking a mistyped URL for a path would quietly start a second queue in a file.
  return scheme !== '' || MISTYPED_SERVER_URL.test(url) ? undefined : toTarget(url)
}

function toTarget(given: string): SqliteTarget {
  if (given === '') throw new InvalidOptionError(`The database URL names no file. ${URL_FORMS}`)
  if (given.includes('?')) throw new InvalidOptionError('A SQLite database takes a path alone, with no ?parameters.')
  const isInMemory = given === IN_MEMORY
  const path = isInMemory ? given : resolve(given)
  return {kind: 'sqlite', description: `sqlite:${path}`, path, ...(isInMemory && {isInMemory})}
}
