import {isPromise} from '../task/host.js'
import type {Compile, Sql} from './compile.js'
import type {MaybePromise, Query, QueryResult, Statement} from './connection.js'

const BEGIN = Symbol('begin')

/** A promise that an operation yields in place of a statement. */
class AwaitedPromise {
  constructor(readonly until: Promise<QueryResult>) {}
}

/**
 * A database operation, written once as a generator that yields its statements. It runs asynchronously on a server
 * and synchronously on an embedded database, in a transaction of its own or inside the caller's.
 */
export type DbOperation<T> = Generator<Sql | typeof BEGIN | AwaitedPromise, T, QueryResult>

/** Makes the rest of the operation all or nothing: a transaction, or a savepoint within the caller's. */
export function* atomically(): DbOperation<void> {
  yield BEGIN
}

/** Waits for `promise`, and keeps the connection meanwhile. An operation that must stay synchronous cannot use it. */
export function* awaiting<T>(promise: Promise<T>): DbOperation<T> {
  const {rows} = yield new AwaitedPromise(promise.then((value) => ({rows: [value], affected: 0})))
  return rows[0] as T
}

export function* select<Row>(statement: Sql): DbOperation<Row[]> {
  return (yield statement).rows as Row[]
}

export function* selectOne<Row>(statement: Sql): DbOperation<Row | undefined> {
  return (yield statement).rows[0] as Row | undefined
}

/** Returns the number of rows that the statement changed. */
export function* execute(statement: Sql): DbOperation<number> {
  return (yield statement).affected
}

/** How `atomically` is spelled on one kind of connection. */
export interface Boundaries {
  begin: readonly string[]
  commit: readonly string[]
  rollback: readonly string[]
}

export function savepoint(name: string): Boundaries {
  const release = `release savepoint ${name}`
  return {begin: [`savepoint ${name}`], commit: [release], rollback: [`rollback to savepoint ${name}`, release]}
}

/** Runs an operation to its end. It returns a promise only if `query` returns one. */
export function runOperation<T>(
  operation: DbOperation<T>,
  query: Query,
  compile: Compile,
  boundaries: Boundaries,
): MaybePromise<T> {
  const statements = withBoundaries(operation, compile, boundaries)
  const advance = (first: IteratorResult<Statement | AwaitedPromise, T>): MaybePromise<T> => {
    let next = first
    while (!next.done) {
      let result: MaybePromise<QueryResult>
      try {
        result = next.value instanceof AwaitedPromise ? next.value.until : query(next.value)
      } catch (error) {
        next = statements.throw(error)
        continue
      }
      if (isPromise(result)) {
        return result.then(
          (answer) => advance(statements.next(answer)),
          (error: unknown) => advance(statements.throw(error)),
        )
      }
      next = statements.next(result)
    }
    return next.value
  }
  return advance(statements.next())
}

const NO_RESULT: QueryResult = {rows: [], affected: 0}

function* withBoundaries<T>(
  operation: DbOperation<T>,
  compile: Compile,
  {begin, commit, rollback}: Boundaries,
): Generator<Statement | AwaitedPromise, T, QueryResult> {
  let open = false
  try {
    let next = operation.next()
    while (!next.done) {
      let result = NO_RESULT
      try {
        if (next.value !== BEGIN) result = yield next.value instanceof AwaitedPromise ? next.value : compile(next.value)
        else if (!open) {
          yield* plain(begin)
          open = true
        }
      } catch (error) {
        next = operation.throw(error)
        continue
      }
      next = operation.next(result)
    }
    if (open) yield* plain(commit)
    return next.value
  } catch (error) {
    try {
      if (open) yield* plain(rollback)
    } catch {
      // The connection is gone, or the server has rolled back already. The first error says which.
    }
    throw error
  }
}

function* plain(statements: readonly string[]): Generator<Statement, void, QueryResult> {
  for (const sql of statements) yield {sql, parameters: []}
}
