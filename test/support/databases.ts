import {randomBytes} from 'node:crypto'
import {join} from 'node:path'
import {describe, inject, onTestFinished} from 'vitest'
import {connectRaw, type DatabaseKind, databaseKinds, type RawConnection, withConnection} from './connection.js'
import {tempFolder} from './folders.js'
import {type Server, type ServerKind, type ServerOptions, startServer} from './servers.js'

export interface TestDatabase {
  kind: DatabaseKind
  url: string
  /** The database's name on its server, or the path of the SQLite file (which exists only once it is used). */
  name: string
  /** Runs on any free connection, so a transaction needs `connect()`. */
  query: RawConnection['query']
  /** A connection of the test's own, closed when the test ends. */
  connect(): Promise<RawConnection>
}

/**
 * Declares the same tests once for each database. Those that this run lacks are shown as skipped.
 * The runs on other server versions pick their tests by the `(kind)` in the title.
 */
export function describeEachDatabase<Kind extends DatabaseKind = DatabaseKind>(
  title: string,
  body: (kind: Kind) => void,
  {only}: {only?: readonly Kind[]} = {},
) {
  for (const kind of only ?? (databaseKinds as readonly DatabaseKind[] as Kind[])) {
    describe.runIf(inject('kinds').includes(kind))(`${title} (${kind})`, () => body(kind))
  }
}

/** The same for tests that call `createServer`, which needs the binaries and not only a URL. */
export function describeEachServer(
  title: string,
  body: (kind: ServerKind) => void,
  {only = ['postgres', 'mysql']}: {only?: readonly ServerKind[]} = {},
) {
  for (const kind of only)
    describe.runIf(inject('startableKinds').includes(kind))(`${title} (${kind})`, () => body(kind))
}

/** A server of the test's own, to crash or configure; stopped when the test ends. Takes seconds to start. */
export async function createServer(kind: ServerKind, options?: ServerOptions) {
  const server = await startServer(kind, {durable: false, ...options})
  onTestFinished(server.stop)
  return server
}

async function dropDatabase(kind: ServerKind, admin: RawConnection, name: string) {
  if (kind === 'postgres') return admin.query(`drop database if exists ${name} with (force)`)
  // An open transaction would hold the drop up.
  const sessions = await admin.query('select id as id from information_schema.processlist where db = ?', [name])
  for (const {id} of sessions) {
    await admin.query('kill ?', [id]).catch((error) => {
      if (error.code !== 'ER_NO_SUCH_THREAD') throw error
    })
  }
  return admin.query(`drop database if exists ${name}`)
}

async function allocate(kind: DatabaseKind, ownServer?: Server) {
  if (kind === 'sqlite') {
    const name = join(tempFolder(), 'tasks.db')
    return {name, url: `sqlite:${name}`}
  }
  const serverUrl = ownServer?.url ?? inject('serverUrls')[kind]
  if (!serverUrl) throw new Error(`This run has no ${kind} server; declare the test in describeEachDatabase`)
  const name = `task_cli_${randomBytes(6).toString('hex')}`
  await withConnection(kind, serverUrl, (admin) => admin.query(`create database ${name}`))
  if (!ownServer) {
    onTestFinished(async () => void (await withConnection(kind, serverUrl, (admin) => dropDatabase(kind, admin, name))))
  }
  const url = new URL(serverUrl)
  url.pathname = name
  return {name, url: url.href}
}

/** An empty database that no other test sees, on the shared server or on `server`; dropped when the test ends. */
export async function createDatabase(kind: DatabaseKind, {server}: {server?: Server} = {}): Promise<TestDatabase> {
  const {name, url} = await allocate(kind, server)
  const opened: RawConnection[] = []
  let idle: RawConnection[] = []
  onTestFinished(async () => void (await Promise.all(opened.map((connection) => connection.close()))))

  async function connect() {
    const connection = await connectRaw(kind, url)
    opened.push(connection)
    return connection
  }

  async function query<R>(sql: string, params?: unknown[]) {
    idle = idle.filter((connection) => !connection.closed)
    const connection = idle.pop() ?? (await connect())
    try {
      const rows = await connection.query<R>(sql, params)
      idle.push(connection)
      return rows
    } catch (error) {
      await connection.close()
      throw error
    }
  }

  return {kind, name, url, query, connect}
}
