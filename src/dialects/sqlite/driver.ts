import type {Driver, Fault} from '../../database/driver.js'
import {FileWatch} from './file-watch.js'
import {parseSqliteUrl, type SqliteTarget} from './url.js'

const BY_CODE: ReadonlyArray<readonly [RegExp, Fault]> = [
  [/^SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY)$/, 'duplicate'],
  [/^SQLITE_TOOBIG$/, 'data'],
  [/^SQLITE_(BUSY|FULL|IOERR|READONLY|CANTOPEN)/, 'unavailable'],
]

export const sqliteDriver: Driver = {
  parseUrl: parseSqliteUrl,
  connector(target: SqliteTarget) {
    const file = new FileWatch(target)
    return async (options) => (await import('./connection.js')).openSqlite(target, file, options)
  },
  reasonOf: ({code, message}) =>
    code === 'SQLITE_ERROR' && /^no such (table|column)/.test(String(message)) ? 'schema' : undefined,
  classify: ({code}) => BY_CODE.find(([pattern]) => pattern.test(String(code)))?.[1],
  isRefusal: ({code}) => /^SQLITE_(CONSTRAINT|ERROR|MISMATCH)/.test(String(code)),
  isAboutRow: ({code}) => String(code).startsWith('SQLITE_CONSTRAINT'),
  // A quota or a file size limit comes as a plain I/O error.
  adviceOn: ({code}) => (/^SQLITE_(FULL|IOERR)/.test(String(code)) ? 'Check the free space on its disk.' : undefined),
}
