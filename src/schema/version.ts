import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {DatabaseKind} from '../database/connection.js'
import {NOTHING} from '../database/fragments.js'
import type {Tables} from '../database/tables.js'

/**
 * One version of the schema, as plain text, so that no edit elsewhere can change it. In a statement, `{tasks}` stands
 * for the task table's name, `{keys}` for a side table's, and `{ready_idx}` for an index's.
 *
 * Every version after the first only adds: tables, indexes, and columns that are nullable or have a default. So older
 * releases keep working during and after `migrate`. See docs/schema.md.
 */
export interface SchemaVersion {
  number: number
  /** Completes "Version 2 adds …" for `doctor` and for `NOT_MIGRATED` errors. */
  adds: string
  parts: Record<DatabaseKind, readonly SchemaPart[]>
}

/** `migrate` creates each part that is missing, so it can complete a run that was killed midway. */
export type SchemaPart =
  /** If `includesAdditions` is true, the new table already has this version's other columns and indexes. */
  | {table: string; create: string; includesAdditions?: boolean}
  /** Each column is a definition that starts with its name. Those that are missing are added in one statement. */
  | {on: string; columns: readonly string[]}
  | {on: string; index: string; create: string}

export function columnNameOf(definition: string): string {
  return definition.slice(0, definition.indexOf(' '))
}

/** Replaces the placeholders of a statement with quoted names. */
export function withNames(statement: string, tables: Tables): Sql {
  const nameOf = (placeholder: string): Sql =>
    placeholder.endsWith('_idx') ? sql.id(tables.indexName(placeholder.slice(0, -4))) : tables.identifier(placeholder)
  const pieces = statement.trim().split(/\{(\w+)\}/)
  return sql.join(
    pieces.map((piece, place) => (place % 2 === 0 ? sql.raw(piece) : nameOf(piece))),
    NOTHING,
  )
}
