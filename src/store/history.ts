import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {Expressions} from '../database/expressions.js'
import type {HistoryEntry} from '../task/record.js'

/**
 * A task's history is JSON lines in a column of its row. So an entry is written by the same statement as the change
 * that it records, and is deleted with the row. Beyond this many characters, the oldest entries are cut off.
 */
const MAX_HISTORY = 1_000_000

export type NewEntry = Omit<HistoryEntry, 'at'>

/** Returns the entry without its opening brace. `appendEntry` puts the database's time there. */
export function encodeEntry(entry: NewEntry): string {
  return `${JSON.stringify(entry).slice(1)}\n`
}

/** Returns the history with `entry` added, or unchanged if `entry` is null. */
export function appendEntry(dialect: Expressions, entry: Sql): Sql {
  const time = dialect.digits(dialect.toMillis(dialect.now))
  const longer = dialect.concat(sql`coalesce(history, '')`, sql`'{"at":'`, time, sql`','`, entry)
  return sql`case when ${entry} is null then history else ${dialect.lastCharacters(longer, MAX_HISTORY)} end`
}

/** Returns a whole history as it is stored, or null if it is empty. */
export function encodeHistory(entries: readonly HistoryEntry[]): string | null {
  return entries.map(({at, ...entry}) => `${JSON.stringify({at: at.getTime(), ...entry})}\n`).join('') || null
}

export function decodeHistory(history: string | null): HistoryEntry[] {
  return (history ?? '').split('\n').flatMap((line) => {
    try {
      const entry = JSON.parse(line) as NewEntry & {at: number}
      return [{...entry, at: new Date(entry.at)}]
    } catch {
      // The end of the text, or the remains of an entry that was cut off.
      return []
    }
  })
}
