import {isPromise} from '../task/host.js'
import type {Orm} from '../task/orm.js'
import type {DatabaseKind, Query, QueryResult} from './connection.js'
import {fromDriverResult} from './result.js'

/** Text and quoted names. Inline statements hold no text that needs an escape. */
const QUOTED = /'[^']*'|"[^"]*"|`[^`]*`/g

function returnsRows(sql: string): boolean {
  return /^\s*(select\b|show\b|pragma\b[^=]*$)/i.test(sql) || /\breturning\b|^\s*with\b/i.test(sql.replace(QUOTED, ''))
}

/** Sends our statements, compiled inline, through an ORM's transaction. It stays synchronous if the ORM is. */
export function queryThroughOrm(orm: Orm, tx: object, kind: DatabaseKind): Query {
  return ({sql}) => {
    const [answer, read] = returnsRows(sql) ? [orm.query(tx, sql), readRows] : [orm.execute(tx, sql, kind), readCount]
    return isPromise(answer) ? Promise.resolve(answer).then(read) : read(answer)
  }
}

function readRows(answer: unknown): QueryResult {
  const rows = Array.from(fromDriverResult(answer).rows, withOwnNames)
  return {rows, affected: rows.length}
}

function readCount(answer: unknown): QueryResult {
  // postgres.js gives an empty array that has a count.
  const count = Array.isArray(answer) ? (answer as {count?: unknown}).count : answer
  return typeof count === 'number' ? {rows: [], affected: count} : fromDriverResult(answer)
}

/** Our columns are in snake case, and an ORM may be set to rename the columns of every result. */
function withOwnNames(row: unknown): unknown {
  const ownName = (name: string): string => name.replace(/(?<=[a-z\d])(?=[A-Z])|-/g, '_').toLowerCase()
  return Object.fromEntries(Object.entries(row as object).map(([name, value]) => [ownName(name), value]))
}
