import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Insertion, SqlContext} from '../../database/dialect.js'
import {type DbOperation, selectOne} from '../../database/operation.js'
import {InvalidStateError} from '../../task/errors.js'
import {compileMysql, mysqlLiteral} from './values.js'

/** Only a `values` list is promised evenly spaced ids; `insert … select` is not. */
function statementFor({tables}: SqlContext, {count, columns, varying, expressions}: Insertion): Sql {
  // Compile one row as a template, with NUL around each placeholder. No literal holds a NUL, which is written in
  // hexadecimal.
  const pieces = compileMysql(expressions((name) => sql.raw(`\0${name}\0`))).sql.split('\0')
  const rows = Array.from({length: count}, (_, row) =>
    pieces.map((piece, place) => (place % 2 === 0 ? piece : mysqlLiteral(varying[piece]?.values[row]))).join(''),
  )
  return sql`insert into ${tables.tasks} (${columns}) values (${sql.raw(rows.join('), ('))})`
}

export function* insert(db: SqlContext, insertion: Insertion): DbOperation<string[]> {
  // Asked each time, because a cluster changes the step as nodes come and go. It is asked first, so that an error
  // from it cannot be taken for a refusal of rows that are already stored.
  const step =
    insertion.count === 1 ? 0n : yield* selectInteger(sql`cast(@@auto_increment_increment as char) as answer`)
  const {insertId} = yield statementFor(db, insertion)
  const first = yield* firstId(db, insertion, insertId)
  return Array.from({length: insertion.count}, (_, row) => String(first + BigInt(row) * step))
}

function* firstId({tables}: SqlContext, {first}: Insertion, reported: string | undefined): DbOperation<bigint> {
  const last = sql`cast(last_insert_id() as char) as answer`
  // A larger id may have been rounded on its way through a driver or an ORM.
  if (reported !== undefined)
    return Number.isSafeInteger(Number(reported)) ? BigInt(reported) : yield* selectInteger(last)
  // An ORM has reported no id. Its caller may have inserted another row meanwhile, so the row is checked.
  return yield* selectInteger(sql`
    ${last} from ${tables.tasks} where id = last_insert_id()
      and cast(task_key as binary) = cast(${first.key} as binary) and cast(argument as binary) <=> cast(${first.argument} as binary)`)
}

function* selectInteger(columnAndRest: Sql): DbOperation<bigint> {
  const answer = String((yield* selectOne<{answer: unknown}>(sql`select ${columnAndRest}`))?.answer)
  if (/^[1-9]\d*$/.test(answer)) return BigInt(answer)
  throw new InvalidStateError(
    "The new task's id cannot be read, so roll the transaction back. Let runSql return the driver's result, or send nothing else on the transaction during an enqueue.",
  )
}
