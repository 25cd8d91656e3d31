import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Insertion, SqlContext} from '../../database/dialect.js'
import {type DbOperation, selectOne} from '../../database/operation.js'
import {compileMysql, mysqlLiteral} from './values.js'

/** Only a `values` list is promised evenly spaced ids; `insert … select` is not. */
function statementFor({tables}: SqlContext, {count, columns, varying, expressions}: Insertion): Sql {
  // One row is compiled with holes, which no literal can imitate: a NUL in text is written in hexadecimal.
  const pieces = compileMysql(expressions((name) => sql.raw(`\0${name}\0`))).sql.split('\0')
  const rows = Array.from({length: count}, (_, row) =>
    pieces.map((piece, place) => (place % 2 === 0 ? piece : mysqlLiteral(varying[piece]?.values[row]))).join(''),
  )
  return sql`insert into ${tables.tasks} (${columns}) values (${sql.raw(rows.join('), ('))})`
}

export function* insert(db: SqlContext, insertion: Insertion): DbOperation<string[]> {
  const result = yield statementFor(db, insertion)
  // A larger id may have been rounded on its way through a driver or an ORM.
  const insertId = Number.isSafeInteger(Number(result.insertId)) ? result.insertId : undefined
  if (insertId !== undefined && insertion.count === 1) return [insertId]
  // Asked each time, because a cluster changes the step as nodes come and go.
  const session = yield* selectOne<{first_id: string; step: string}>(
    sql`select cast(last_insert_id() as char) as first_id, cast(@@auto_increment_increment as char) as step`,
  )
  const first = BigInt(insertId ?? session?.first_id ?? '')
  const step = BigInt(session?.step ?? '')
  return Array.from({length: insertion.count}, (_, row) => String(first + BigInt(row) * step))
}
