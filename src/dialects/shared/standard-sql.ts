import {sql} from 'kysely'
import type {Expressions} from '../../database/expressions.js'

/** What PostgreSQL and SQLite spell alike, since both have partial indexes, `on conflict` and `returning`. */
export const standardSql = {
  digits: (number) => sql`cast(${number} as text)`,
  exact: (text) => text,
  concat: (...parts) => sql`(${sql.join(parts, sql` || `)})`,
  floorDivide: (dividend, divisor) => sql`((${dividend}) / ${sql.lit(divisor)})`,
  precedes: (updatedAt, id) => sql`(updated_at, id) < (${updatedAt}, ${id})`,
  onConflict: (column, assignments) => sql`on conflict (${sql.raw(column)}) do update set ${assignments}`,
  partial: ({where, firstColumn}) => ({where: sql.raw(where), column: sql.raw(firstColumn)}),
} satisfies Partial<Expressions>

/** Writes a text that needs no escaping. */
export const quotedText = (text: string): string => `'${text}'`
