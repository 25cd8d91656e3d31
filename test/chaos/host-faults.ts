// What a hosted database does to its clients. These faults need a user that is no superuser.
import {setTimeout as sleep} from 'node:timers/promises'
import {type RawConnection, withConnection} from '../support/connection.js'
import type {Server} from '../support/servers.js'
import {drawDuration, type Fault} from './faults.js'

const ROOMY = 250
/** Two for each process, where each would like ten or more. */
const TIGHT = 12

/** Adds the user `app`, and returns its URL. */
export async function addPlainUser({kind, url}: Server) {
  const plain = Object.assign(new URL(url), {username: 'app'})
  const statements = {
    postgres: [
      `create role app login password '${plain.password}'`,
      'grant all on schema public to app',
      'alter default privileges grant all on tables to app',
      'alter default privileges grant all on sequences to app',
    ],
    // The server counts a user's connections only while it has a limit.
    mysql: [
      `create user app identified by '${plain.password}' with max_user_connections ${ROOMY}`,
      'grant all on test.* to app',
    ],
  }[kind]
  await withConnection(kind, url, async (raw) => {
    for (const statement of statements) await raw.query(statement)
  })
  // Otherwise MySQL 8 would turn to TLS after a restart, and the proxy could not read along.
  if (kind === 'mysql') plain.searchParams.set('allowPublicKeyRetrieval', 'true')
  return plain.href
}

export function hostFaults({kind, url}: Server, endSessions: (raw: RawConnection) => Promise<unknown>): Fault[] {
  /** `change` affects only new sessions, so the open ones are ended. */
  const forAWhile = (name: string, change: (raw: RawConnection, isOn: boolean) => Promise<unknown>): Fault => ({
    name,
    weight: 1,
    strike: ({random}) =>
      withConnection(kind, url, async (raw) => {
        await change(raw, true)
        await endSessions(raw)
        await sleep(drawDuration(random))
        await change(raw, false)
      }),
  })

  /** Sessions that were opened meanwhile stay read-only for good, as those with a demoted server do. */
  async function demote(raw: RawConnection, isOn: boolean) {
    if (kind === 'postgres') return raw.query(`alter role app set default_transaction_read_only = ${isOn}`)
    const [variable] = await raw.query(
      "show variables where variable_name in ('tx_read_only', 'transaction_read_only')",
    )
    return raw.query(`set global ${variable?.Variable_name} = ${isOn}`)
  }

  const limit = (raw: RawConnection, isOn: boolean) =>
    raw.query(
      `alter user app with ${kind === 'postgres' ? 'connection limit' : 'max_user_connections'} ${isOn ? TIGHT : ROOMY}`,
    )

  /** Readers go on, and every writer waits, the heartbeats too. Returns false if the locks lost a deadlock. */
  async function lockForBackup(raw: RawConnection) {
    const schema = kind === 'postgres' ? 'public' : 'test'
    const rows = await raw.query('select table_name as name from information_schema.tables where table_schema = ?', [
      schema,
    ])
    const tables = rows.map(({name}) => name)
    const statement =
      kind === 'postgres'
        ? `begin; lock ${tables.join(', ')} in share mode`
        : `lock tables ${tables.map((table) => `${table} read local`).join(', ')}`
    return raw.query(statement).then(
      () => true,
      (error) => (/deadlock/i.test(error.message) ? false : Promise.reject(error)),
    )
  }

  return [
    forAWhile('failover with a read-only old writer', demote),
    forAWhile('connection limit', limit),
    {
      name: "a backup's locks",
      weight: 1,
      strike: ({random}) =>
        withConnection(kind, url, async (raw) => (await lockForBackup(raw)) && sleep(drawDuration(random), true)),
    },
  ]
}
