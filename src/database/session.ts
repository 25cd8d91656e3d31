import {sleep} from '../task/host.js'
import type {Borrow} from './borrow.js'
import {andThen, type MaybePromise, type Query} from './connection.js'
import type {Dialect} from './dialect.js'
import {classify, toOwnError} from './faults.js'
import {type Boundaries, type DbOperation, runOperation, savepoint} from './operation.js'
import {noteOutage} from './outages.js'
import {Turns} from './turns.js'

/** Somewhere to run operations. */
export interface Session {
  run<T>(operation: () => DbOperation<T>): MaybePromise<T>
}

/** The database that a session sends its statements to. */
export interface SqlTarget {
  dialect: Dialect
  description: string
  /** Sees each statement as it is sent. */
  onStatement(sql: string): void
}

export const MAX_CONFLICTS = 20

export function pauseAfterConflict(conflicts: number): Promise<void> {
  return sleep(Math.random() * 5 * conflicts)
}

/** Runs each operation on a borrowed connection, and starts it again if it lost a race. */
export function pooledSession(target: SqlTarget, borrow: Borrow, begin: readonly string[]): Session {
  const boundaries: Boundaries = {begin, commit: ['commit'], rollback: ['rollback']}
  return {
    async run(operation) {
      for (let conflicts = 1; ; conflicts++) {
        let wasConnected = false
        try {
          return await borrow((query) => {
            wasConnected = true
            return runOperation(operation(), observed(target, query), target.dialect.compile, boundaries)
          })
        } catch (cause) {
          const fault = classify(cause)
          const error = toOwnError(cause, target.description)
          if (fault === 'unavailable') noteOutage(error, {database: target.description, wasConnected})
          if (fault !== 'conflict' || conflicts > MAX_CONFLICTS) throw error
        }
        await pauseAfterConflict(conflicts)
      }
    },
  }
}

const WITHIN_CALLER = savepoint('task_cli')

/**
 * Runs operations inside someone's open transaction, one after another. Nothing is retried, because a deadlock takes
 * the whole transaction with it; and errors stay the driver's own, which is what the caller's retry loop looks for.
 */
export function transactionSession(target: SqlTarget, query: Query, compile = target.dialect.compile): Session {
  const turns = new Turns()
  return {
    run: (operation) => turns.take(() => runOperation(operation(), observed(target, query), compile, WITHIN_CALLER)),
  }
}

function observed(target: SqlTarget, query: Query): Query {
  const {decodeRows, checkSize} = target.dialect
  const send: Query = (statement) => {
    target.onStatement(statement.sql)
    return decodeRows ? andThen(query(statement), decodeRows) : query(statement)
  }
  return checkSize ? (statement) => checkSize(statement, send)?.then(() => send(statement)) ?? send(statement) : send
}
