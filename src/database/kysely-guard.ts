import {randomBytes} from 'node:crypto'
import {CompiledQuery, type DatabaseConnection, type Kysely, type QueryResult} from 'kysely'
import {setTimer, sleep} from '../task/host.js'
import type {Query} from './connection.js'
import type {Database} from './database.js'
import {Loan} from './kysely-driver.js'
import type {DbOperation} from './operation.js'
import {fromDriverResult} from './result.js'
import {startOfStatement} from './sql-text.js'
import type {Tables} from './tables.js'
import {CommittedEarlyError, TransactionGuard} from './transaction-guard.js'

/** How long an aborted transaction has to roll back, before a connection of our own is cut. */
const ROLLBACK_WAIT = 2000
/** The pauses after each try to cancel a statement, which may not have reached the server at the first. */
const CANCEL_PAUSES = [20, 100, 400, 1500]

export interface GuardOptions {
  database: Database
  /** The manager's tables, if they are in this database. */
  tables: Tables | undefined
  /** Ends the transaction at once with its reason, whatever the callback is waiting for. */
  signal: AbortSignal | undefined
}

/**
 * Runs `work` while every statement of the Kysely transaction `tx` passes a `TransactionGuard`. Kysely's plugins see
 * no errors and no SQL, so the guard is put on the connection, as Kysely does with its own logging.
 */
export async function withGuard<T>(
  tx: Kysely<unknown>,
  {database, tables, signal}: GuardOptions,
  work: (guard: TransactionGuard) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted()
  const connection = await tx.getExecutor().provideConnection(async (provided) => provided)
  const {executeQuery, streamQuery} = connection
  const query: Query = async ({sql, parameters}) =>
    fromDriverResult(await executeQuery.call(connection, CompiledQuery.raw(sql, [...parameters])))
  const guard = new TransactionGuard(database.dialect, query, tables)
  const {cancelTagged} = database.dialect.transactions
  const tag = signal && cancelTagged && tagOf(connection)
  let inFlight = 0

  connection.executeQuery = async <Row>(compiled: CompiledQuery, ...rest: []) => {
    const sent = tag ? {...compiled, sql: withTag(compiled.sql, tag)} : compiled
    inFlight++
    try {
      return (await guard.send(compiled.sql, () => executeQuery.call(connection, sent, ...rest))) as QueryResult<Row>
    } finally {
      inFlight--
    }
  }
  // A stream on our own connection is an `executeQuery`.
  if (!(connection instanceof Loan)) {
    connection.streamQuery = async function* <Row>(...parameters: Parameters<typeof streamQuery>) {
      guard.check()
      try {
        yield* streamQuery.apply(connection, parameters) as AsyncIterableIterator<QueryResult<Row>>
      } catch (error) {
        await guard.failed(error)
      }
    }
  }

  try {
    const result = await untilAborted(signal, guard, () => work(guard))
    await guard.confirm()
    return result
  } catch (error) {
    if (signal?.aborted) {
      if (connection instanceof Loan) setTimer(() => connection.cut(), ROLLBACK_WAIT).unref()
      // The rollback has to wait for a statement that is still running.
      if (tag)
        await cancelWhile(
          database,
          () => cancelTagged(tag),
          () => inFlight > 0,
        )
    }
    await guard.releaseNamedLocks()
    // The caller must learn of a commit, even if the callback has caught this error and thrown another.
    throw guard.ended?.error instanceof CommittedEarlyError ? guard.ended.error : error
  } finally {
    Object.assign(connection, {executeQuery, streamQuery})
  }
}

/** Rejects as soon as `signal` is aborted, and ends the guard's transaction with the signal's reason. */
export function untilAborted<T>(
  signal: AbortSignal | undefined,
  guard: TransactionGuard,
  work: () => Promise<T>,
): Promise<T> {
  if (!signal) return work()
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    signal.addEventListener('abort', () => {
      guard.end(signal.reason)
      reject(signal.reason)
    })
    work().then(resolve, reject)
  })
}

const PROCESS_TAG = randomBytes(6).toString('hex')
const tags = new WeakMap<object, string>()
let tagCount = 0

/**
 * Returns the comment by which the server can find this connection's statements. Unlike a backend's id, it costs no
 * round trip and holds behind a pooler. It stays the same for a connection, since drivers cache statements by their text.
 */
function tagOf(connection: DatabaseConnection): string {
  const owner = connection instanceof Loan ? connection.connection : connection
  const tag = tags.get(owner) ?? `/* task-cli ${PROCESS_TAG}-${++tagCount} */`
  tags.set(owner, tag)
  return tag
}

/** The tag follows any leading comment, which may be a planner's hint. */
function withTag(sql: string, tag: string): string {
  const start = startOfStatement(sql)
  return `${sql.slice(0, start)}${tag} ${sql.slice(start)}`
}

/** Runs `cancel` on another connection, a few times if need be, until the statement has stopped running. */
export async function cancelWhile(
  database: Database,
  cancel: () => DbOperation<void>,
  isRunning: () => boolean,
): Promise<void> {
  // An application's pool may be full of stuck transactions, but the heartbeat keeps a connection of it.
  const session = database.session(database.target ? 'worker' : 'heartbeat')
  for (const pause of CANCEL_PAUSES) {
    if (!isRunning()) return
    try {
      await session.run(cancel)
    } catch {
      // The statement has ended meanwhile, or the server is away. The rollback then waits for it.
    }
    if (isRunning()) await sleep(pause)
  }
}
