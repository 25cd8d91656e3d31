import {createHash} from 'node:crypto'
import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Tables} from '../../database/tables.js'

/** Returns a name for `get_lock`. Such names are server-wide and at most 64 characters long. MySQL 9.6 has no `md5`. */
export function lockName({schema}: Tables, ...parts: string[]): Sql {
  const digest = createHash('sha256').update(parts.join('\0')).digest('hex').slice(0, 32)
  return sql`concat('task-cli:', left(sha2(${schema ?? sql`database()`}, 256), 16), ${sql.lit(digest)})`
}
