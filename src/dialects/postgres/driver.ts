import type {Query} from '../../database/connection.js'
import type {Driver, DriverError, Fault, Reason} from '../../database/driver.js'
import {isError} from '../../task/host.js'
import {messageOf} from '../../task/text.js'
import {serverConnector} from '../shared/connect.js'
import type {ServerTarget} from '../shared/server-url.js'
import {parsePostgresUrl} from './url.js'

const load = (): Promise<typeof import('./connection.js')> => import('./connection.js')

const BY_SQLSTATE: ReadonlyArray<readonly [RegExp, Fault]> = [
  [/^(40001|40P01)$/, 'conflict'],
  [/^23505$/, 'duplicate'],
  [/^(22\w{3}|54000)$/, 'data'],
  [/^(08\w{3}|57P0\d|53[0-3]\w\w|25006|25P03|40003)$/, 'unavailable'],
]

const REASONS = new Map<unknown, Reason>([
  ['53300', 'no-connections'],
  ['55P03', 'timeout'],
  ['57014', 'timeout'],
  ['25P03', 'held-too-long'],
  ['25P04', 'held-too-long'],
  ['42P01', 'schema'],
  ['42703', 'schema'],
])

/** Bad data, a constraint, a right, a limit or an error in a trigger. Poolers use the classes 08, 57, 58 and XX. */
const REFUSAL_SQLSTATE = /^(09|2[0-37F]|3[89]|4[24]|54|P0)\w{3}$/

export const postgresDriver: Driver = {
  parseUrl: parsePostgresUrl,
  connector: (target: ServerTarget) =>
    serverConnector(target, async () => ({
      open: (await load()).open,
      environment: process.env,
      needsTls,
      takesWrites,
      reasonOf,
    })),
  classify(error) {
    const {code, routine} = error
    // A column's type has changed under a prepared statement. A new connection prepares it again.
    if (code === '0A000' && routine === 'RevalidateCachedQuery') return 'conflict'
    // Poolers use this code for their outages. The server uses it for a statement with the wrong parameters.
    if (code === '08P01' && routine === 'exec_bind_message') return 'other'
    const known = BY_SQLSTATE.find(([pattern]) => typeof code === 'string' && pattern.test(code))?.[1]
    // A fatal error ends the session, whether the server or a pooler sends it.
    const isLost = isLostConnection(error) || isReadTimeout(error) || error.severity === 'FATAL'
    return known ?? (isLost ? 'unavailable' : undefined)
  },
  reasonOf,
  takesWrites,
  findPasswordSource: async (target: ServerTarget) => (await load()).findPasswordSource(target),
  isRefusal: ({code}) => typeof code === 'string' && REFUSAL_SQLSTATE.test(code),
  isAboutRow({code, routine, where}) {
    // A trigger can raise any code. But if a statement timed out in a trigger, its row is not to blame.
    const isFromTrigger = /PL\/pgSQL/.test(String(where)) && !/^(57|55P03)/.test(String(code))
    return /^(23|27|44|P0)\w{3}$/.test(String(code)) || routine === 'ExecWithCheckOptions' || isFromTrigger
  },
  readDefaults: async () => (await load()).readDefaults(),
  adoptDefaults: async (defaults) => (await load()).adoptDefaults(defaults),
}

/** The words are those of PostgreSQL from 14 on, of older versions, of Neon, and of PgBouncer and Supabase. */
function needsTls(error: unknown): boolean {
  return /, no encryption$|, SSL off$|connection is insecure|SSL (connection is )?required/.test(messageOf(error))
}

function reasonOf({code, message}: DriverError): Reason | undefined {
  // PgBouncer has one code for all its errors.
  return code === '08P01' && /no more connections/.test(String(message)) ? 'no-connections' : REASONS.get(code)
}

/** The setting is on during recovery, on a standby, and under `default_transaction_read_only`. */
async function takesWrites(query: Query): Promise<boolean> {
  const {rows} = await query({sql: "select current_setting('transaction_read_only') as read_only", parameters: []})
  return (rows[0] as {read_only: string}).read_only === 'off'
}

/** pg gives these errors no code, and not the server's reason. */
export function isLostConnection(error: unknown): boolean {
  return /^Connection terminated|is not queryable$/.test(String((error as Partial<Error> | undefined)?.message))
}

/** Returns whether pg's `query_timeout` has passed. The server does not know that, and still runs the statement. */
export function isReadTimeout(error: unknown): boolean {
  return isError(error) && error.message === 'Query read timeout'
}
