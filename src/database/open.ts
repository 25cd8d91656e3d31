import {InvalidOptionError} from '../task/errors.js'
import {ApplicationDatabase} from './application-database.js'
import type {Database, DatabaseOptions} from './database.js'
import {isKysely} from './kysely-handles.js'
import {OwnDatabase} from './own-database.js'
import {parseTarget} from './target.js'

/** The library and every command open their database here. It connects only when it is first used. */
export function openDatabase(source: unknown, options: DatabaseOptions): Database {
  if (typeof source === 'string') return new OwnDatabase(parseTarget(source), options)
  if (isKysely(source) && !source.isTransaction) {
    const unusable = (['password', 'maxConnections'] as const).find((name) => options[name] !== undefined)
    if (!unusable) return new ApplicationDatabase(source, options)
    throw new InvalidOptionError(`${unusable} needs a database URL. With a Kysely instance, set it on that one's pool.`)
  }
  const cause = source === undefined ? 'is missing' : 'is neither text nor a Kysely instance'
  throw new InvalidOptionError(`The database option ${cause}. Give a URL, a SQLite file's path or a Kysely instance.`)
}
