import type {EventEmitter} from 'node:events'
import type {Socket} from 'node:net'
import {CompiledQuery, type Kysely} from 'kysely'
import type {AfterError} from '../../database/dialect.js'
import {isLostConnection, isReadTimeout} from './driver.js'

const LOSS_EVENTS = new Set<string | symbol>(['error', 'errorMessage', 'end'])
const HARMLESS = 'select 1'

/** pg's `Connection`. Its native client has none. */
interface PgConnection extends EventEmitter {
  stream: Socket
  sync(): void
}

/** The error with which the server ended a connection. pg passes it on only if a statement is in flight. */
const fatalErrors = new WeakMap<PgConnection, Error>()
const pgConnections = new WeakMap<object, PgConnection | undefined>()

/**
 * pg ends the process when a client that is lent out of its pool loses its connection and has no `error` listener.
 * A worker always has one of the application's on loan, so every restart of the server would do that, and Kysely
 * hides the client. This reaches the client's connection through pg's interface for custom queries, once, and absorbs the unheard
 * event there. Statements still fail in the usual way, and listeners still hear.
 */
export function guardLentClient(lent: Kysely<unknown>): Promise<AfterError> {
  return lent.getExecutor().provideConnection(async (connection) => {
    if (!pgConnections.has(connection)) {
      pgConnections.set(connection, undefined)
      const onFound = (link: PgConnection): void => {
        if (!pgConnections.get(connection)) {
          ignoreUnhandledLoss(link)
          link.prependListener('errorMessage', (error: Error & {severity?: string}) => {
            if (error.severity === 'FATAL') fatalErrors.set(link, error)
          })
        }
        pgConnections.set(connection, link)
      }
      // A driver that refuses the probe is not pg, and has no need of it.
      await connection.executeQuery(CompiledQuery.raw(probe(onFound))).catch(() => {})
    }
    return async (error) => {
      const link = pgConnections.get(connection)
      await cutAfterTimeout(link, error)
      return (link && isLostConnection(error) && fatalErrors.get(link)) || error
    }
  })
}

/**
 * A rollback that queues behind a timed-out statement times out too, and is never sent. The pool would lend the client
 * again in the open transaction, and whatever was then written would be acknowledged and never committed.
 */
async function cutAfterTimeout(link: PgConnection | undefined, error: unknown): Promise<void> {
  if (!link || link.stream.destroyed || !isReadTimeout(error)) return
  await new Promise((resolve) => link.stream.once('close', resolve).destroy())
}

/** Returns a value that pg takes for a custom query. Any other driver, and a query log, sees a harmless statement. */
function probe(onFound: (link: PgConnection) => void): string {
  let finish = (): void => {}
  const finished = new Promise<void>((resolve) => {
    finish = resolve
  })
  const end = (): void => {
    query.callback?.()
    finish()
  }
  const query = Object.assign(new String(HARMLESS), {
    text: HARMLESS,
    /** pg's native client cannot run it, and goes on to its next query only with this. */
    state: 'end',
    /** Set by pg where it has a query timeout to clear. */
    callback: undefined as (() => void) | undefined,
    // biome-ignore lint/suspicious/noThenProperty: pg returns a custom query as it is, and Kysely awaits it.
    then: (resolve: (result: object) => void) => finished.then(() => resolve({})),
    submit(link: unknown): Error | undefined {
      if (!isPgConnection(link)) return new Error('The client has no connection.')
      onFound(link)
      link.sync()
      return undefined
    },
    handleReadyForQuery: end,
    handleError(_: Error, link: unknown): void {
      // A pipelined client refuses custom queries, and passes its connection with the error.
      if (isPgConnection(link)) onFound(link)
      end()
    },
  })
  return query as unknown as string
}

function isPgConnection(value: unknown): value is PgConnection {
  return typeof (value as Partial<PgConnection> | undefined)?.sync === 'function'
}

function ignoreUnhandledLoss(link: EventEmitter): void {
  const {emit} = link
  link.emit = (event: string | symbol, ...details: unknown[]) => {
    try {
      return emit.call(link, event, ...details)
    } catch (error) {
      if (LOSS_EVENTS.has(event)) return true
      throw error
    }
  }
}
