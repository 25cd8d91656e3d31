import {existsSync, realpathSync} from 'node:fs'
import {sql} from 'kysely'
import type {IdentitySupport} from '../../database/dialect.js'
import {select, selectOne} from '../../database/operation.js'
import {InvalidOptionError} from '../../task/errors.js'
import type {SqliteTarget} from './url.js'

const nameOfFile = (path: string): string => `the file ${existsSync(path) ? realpathSync.native(path) : path}`

let ownVersion: unknown

export const sqliteIdentity: IdentitySupport = {
  // It reads no table, so a deferred transaction gets no snapshot from it.
  *identify() {
    const attached = yield* select<{name: string; file: string}>(sql`pragma database_list`)
    const file = attached.find(({name}) => name === 'main')?.file
    return file ? nameOfFile(file) : 'a database in memory'
  },
  identifyTarget: (target) => nameOfFile((target as SqliteTarget).path),
  async checkLibrary(session, subject) {
    const theirs = await session.run(() => selectOne<{version: string}>(sql`select sqlite_version() as version`))
    if (ownVersion === undefined) {
      // Opening the file itself with a second library is what does the harm.
      const probe = new (await (await import('./library.js')).loadSqlite())(':memory:')
      ownVersion = probe.prepare('select sqlite_version()').pluck().get()
      probe.close()
    }
    if (theirs?.version === ownVersion) return
    throw new InvalidOptionError(
      `${subject} uses SQLite ${theirs?.version}, and the manager uses ${ownVersion}. Two copies of SQLite in one process cannot see each other's locks, and can corrupt the file. Let the ORM use better-sqlite3, and install one version of it.`,
    )
  },
  isSyntaxError: ({code}) => code === 'SQLITE_ERROR',
}
