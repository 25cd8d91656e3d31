import {sql} from 'kysely'
import {InvalidOptionError} from '../task/errors.js'
import {quote} from '../task/text.js'
import type {Sql} from './compile.js'

// A server may cut names at 63 bytes, and the longest suffix has to fit.
const MAX_NAME_BYTES = 48

/** This row in the settings table says that the tables were created in a schema that the URL named. */
export const SCHEMA_IN_URL = 'schema_in_url'

/**
 * The names of the task table, its side tables and its indexes. A table's role is `tasks`, or the suffix of a side
 * table. The core's tables are members, and a feature gets its own table from `identifier`.
 */
export class Tables {
  readonly schema: string | undefined
  readonly name: string
  readonly tasks: Sql
  readonly migrations: Sql
  readonly settings: Sql
  readonly workers: Sql
  readonly keys: Sql
  readonly upkeep: Sql
  #located: Tables | undefined

  constructor(
    readonly given: string,
    private readonly hasSchemas: boolean,
    /** The schema that was chosen for a URL that names one. */
    readonly schemaOfUrl?: string,
    foundIn?: string,
  ) {
    const parts = given.split('.')
    // A question mark would be taken for a placeholder by some ORMs.
    const isUsable = (part: string): boolean =>
      /^[^\p{C}?]+$/u.test(part) && part.trim() === part && Buffer.byteLength(part) <= MAX_NAME_BYTES
    if (parts.length > (hasSchemas ? 2 : 1) || !parts.every(isUsable)) {
      throw new InvalidOptionError(
        `${quote(given)} cannot be the table's name. It takes 1 to ${MAX_NAME_BYTES} bytes without "?" or control characters, and a dot only as schema.name on PostgreSQL.`,
      )
    }
    this.name = parts.pop() as string
    this.schema = parts.pop() ?? schemaOfUrl ?? foundIn
    this.tasks = this.identifier('tasks')
    this.migrations = this.identifier('migrations')
    this.settings = this.identifier('settings')
    this.workers = this.identifier('workers')
    this.keys = this.identifier('keys')
    this.upkeep = this.identifier('upkeep')
  }

  inSchemaOfUrl(schema: string): Tables {
    return new Tables(this.given, true, schema)
  }

  /** Returns the same tables, named with their schema, so that no setting of a session decides which are meant. */
  locatedIn(schema: string | undefined): Tables {
    if (schema === undefined || this.schema !== undefined) return this
    if (this.#located?.schema !== schema) this.#located = new Tables(this.given, this.hasSchemas, undefined, schema)
    return this.#located
  }

  nameOf(role: string): string {
    return role === 'tasks' ? this.name : `${this.name}_${role}`
  }

  identifier(role: string): Sql {
    return this.schema === undefined ? sql.id(this.nameOf(role)) : sql.id(this.schema, this.nameOf(role))
  }

  indexName(index: string): string {
    return `${this.name}_${index}_idx`
  }
}
