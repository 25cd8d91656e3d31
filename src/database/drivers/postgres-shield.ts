import type {EventEmitter} from 'node:events'
import type {Socket} from 'node:net'
import {CompiledQuery, type Kysely} from 'kysely'
import {isReadTimeout} from '../faults.js'

const LOSS_EVENTS = new Set<string | symbol>(['error', 'errorMessage', 'end'])
const HARMLESS = 'select 1'

/** pg's `Connection`. Its native client has none. */
interface Wire extends EventEmitter {
  stream: Socket
  sync(): void
}

/** Is told of each error on a lent connection, before the connection goes back. */
export type AfterError = (error: unknown) => Promise<void>

const wires = new WeakMap<object, Wire | undefined>()

/**
 * pg ends the process when a client that is lent out of its pool loses its connection and has no `error` listener.
 * A worker always has one of the application's on loan, so every restart of the server would do that, and Kysely
 * hides the client. This reaches its wire through pg's interface for custom queries, once, and absorbs the unheard
 * event there. Statements still fail in the usual way, and listeners still hear.
 */
export function shieldFromLoss(lent: Kysely<unknown>): Promise<AfterError> {
  return lent.getExecutor().provideConnection(async (connection) => {
    if (!wires.has(connection)) {
      wires.set(connection, undefined)
      const onWire = (wire: Wire): void => {
        if (!wires.get(connection)) absorbLoss(wire)
        wires.set(connection, wire)
      }
      // A driver that refuses the probe is not pg, and has no need of it.
      await connection.executeQuery(CompiledQuery.raw(probe(onWire))).catch(() => {})
    }
    return (error) => cutAfterTimeout(wires.get(connection), error)
  })
}

/**
 * A rollback that queues behind a timed-out statement times out too, and is never sent. The pool would lend the client
 * again in the open transaction, and whatever was then written would be acknowledged and never committed.
 */
async function cutAfterTimeout(wire: Wire | undefined, error: unknown): Promise<void> {
  if (!wire || wire.stream.destroyed || !isReadTimeout(error)) return
  await new Promise((resolve) => wire.stream.once('close', resolve).destroy())
}

/** A custom query to pg. To any other driver, and to the application's query log, the text of a harmless statement. */
function probe(onWire: (wire: Wire) => void): string {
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
    submit(wire: unknown): Error | undefined {
      if (!isWire(wire)) return new Error('The client has no wire.')
      onWire(wire)
      wire.sync()
      return undefined
    },
    handleReadyForQuery: end,
    handleError(_: Error, wire: unknown): void {
      // A pipelined client refuses custom queries, and shows its wire as it does.
      if (isWire(wire)) onWire(wire)
      end()
    },
  })
  return query as unknown as string
}

function isWire(value: unknown): value is Wire {
  return typeof (value as Partial<Wire> | undefined)?.sync === 'function'
}

function absorbLoss(wire: EventEmitter): void {
  const {emit} = wire
  wire.emit = (event: string | symbol, ...details: unknown[]) => {
    try {
      return emit.call(wire, event, ...details)
    } catch (error) {
      if (LOSS_EVENTS.has(event)) return true
      throw error
    }
  }
}
