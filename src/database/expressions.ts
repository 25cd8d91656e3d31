import type {Sql} from './compile.js'
import type {PartialIndex} from './indexes.js'
import type {Tables} from './tables.js'

/** An `id` is given as a string of digits. */
export type ValueType = 'id' | 'text' | 'integer'

export type Value = string | number | null

/** Rows of values, given by column. */
export type Rowset = Readonly<Record<string, {type: ValueType; values: readonly Value[]}>>

/** The small pieces of SQL that databases spell differently. Times in milliseconds count from the epoch. */
export interface Expressions {
  /** The database's clock. It has one value throughout a statement. */
  readonly now: Sql
  fromNow(milliseconds: Sql): Sql
  fromMillis(milliseconds: Sql): Sql
  toMillis(time: Sql): Sql
  value(value: Value, type: ValueType): Sql
  /** Selects a number as text, so that no driver setting can round it. */
  digits(number: Sql): Sql
  /** Selects or compares text byte for byte. */
  exact(text: Sql): Sql
  /** Selects how many bytes a text has. */
  byteLength(text: Sql): Sql
  concat(...parts: Sql[]): Sql
  lastCharacters(text: Sql, count: number): Sql
  /** Ignores letter case, and gives no character a special meaning. */
  contains(text: Sql, part: string): Sql
  floorDivide(dividend: Sql, divisor: number): Sql
  among(column: Sql, values: readonly string[], type: 'id' | 'text'): Sql
  /** Matches the tasks whose `updated_at` and id come before these, in a form that the status index can seek to. */
  precedes(updatedAt: Sql, id: Sql): Sql
  /** A limit for reading an index in order. */
  limit(count: number): Sql
  /** Updates each task from the row of `rowset` whose `of_id` is its id. The row's columns are in scope by name. */
  updateFrom(tables: Tables, rowset: Rowset, assignments: Sql, where?: Sql): Sql
  /** `where` must name the ids. */
  deleteById(tables: Tables, where: Sql): Sql
  /** Ends an insert: if the row exists, it gets `assignments` instead. */
  onConflict(column: string, assignments: Sql): Sql
  /** Follows the task table's name, and makes the planner use that index. `status` holds every row. */
  using(tables: Tables, index: PartialIndex | 'status' | 'primary'): Sql
  /** Returns the condition that selects the rows of a partial index, and the index's first column. */
  partial(index: PartialIndex): {where: Sql; column: Sql}
  readonly forUpdate: Sql
  readonly skipLocked: Sql
}
