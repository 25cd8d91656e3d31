import type {Driver, Fault} from '../../database/driver.js'
import {messageOf} from '../../task/text.js'
import {serverConnector} from '../shared/connect.js'
import type {ServerTarget} from '../shared/server-url.js'
import {parsePostgresUrl} from './url.js'

const load = (): Promise<typeof import('./connection.js')> => import('./connection.js')

const BY_SQLSTATE: ReadonlyArray<readonly [RegExp, Fault]> = [
  [/^(40001|40P01)$/, 'conflict'],
  [/^23505$/, 'duplicate'],
  [/^(22\w{3}|54000)$/, 'data'],
  [/^(08\w{3}|57P0\d|53\w{3}|25006|25P03)$/, 'unavailable'],
]

export const postgresDriver: Driver = {
  parseUrl: parsePostgresUrl,
  connector: (target: ServerTarget) =>
    serverConnector(target, async () => ({open: (await load()).open, environment: process.env, needsTls})),
  classify(error) {
    const {code, message} = error
    const known = BY_SQLSTATE.find(([pattern]) => typeof code === 'string' && pattern.test(code))?.[1]
    // pg gives these errors no code.
    const isLost = /^Connection terminated|is not queryable$/.test(String(message)) || isReadTimeout(error)
    return known ?? (isLost ? 'unavailable' : undefined)
  },
  readDefaults: async () => (await load()).readDefaults(),
  adoptDefaults: async (defaults) => (await load()).adoptDefaults(defaults),
}

/** The words are those of PostgreSQL from 14 on, of older versions, of Neon, and of PgBouncer and Supabase. */
function needsTls(error: unknown): boolean {
  return /, no encryption$|, SSL off$|connection is insecure|SSL (connection is )?required/.test(messageOf(error))
}

/** Returns whether pg's `query_timeout` has passed. The server does not know that, and still runs the statement. */
export function isReadTimeout(error: unknown): boolean {
  return error instanceof Error && error.message === 'Query read timeout'
}
