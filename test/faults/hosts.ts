import {once} from 'node:events'
import {type AddressInfo, connect, createServer, type Socket} from 'node:net'
import {onTestFinished} from 'vitest'
import {type TestDatabase, until} from '../support/index.js'

/** Adds a user who may use the tables and nothing more, as on a hosted database. Its name is the database's. */
export async function createUser(database: TestDatabase, {connections = 100, password = 'first'} = {}) {
  const {kind, name} = database
  const statements = {
    postgres: [
      `create role ${name} login password '${password}' connection limit ${connections}`,
      `grant all on all tables in schema public to ${name}`,
    ],
    mysql: [
      `create user ${name} identified by '${password}' with max_user_connections ${connections}`,
      `grant select, insert, update, delete on ${name}.* to ${name}`,
    ],
  }[kind]
  for (const statement of statements) await database.query(statement)
  onTestFinished(async () => {
    // A test's own server may be gone by now.
    const drop = kind === 'postgres' ? [`drop owned by ${name}`, `drop role ${name}`] : [`drop user ${name}`]
    for (const statement of drop) await database.query(statement).catch(() => {})
  })

  async function sessions() {
    const rows = await database.query<{id: number}>(
      kind === 'postgres'
        ? 'select pid as id from pg_stat_activity where usename = ?'
        : 'select id as id from information_schema.processlist where user = ?',
      [name],
    )
    return rows.map(({id}) => id)
  }

  async function endSessions() {
    const ids = await sessions()
    const end = kind === 'postgres' ? 'select pg_terminate_backend(?)' : 'kill ?'
    for (const id of ids) await database.query(end, [id]).catch(() => {})
    await until(async () => !(await sessions()).some((id) => ids.includes(id)))
  }

  const url = Object.assign(new URL(database.url), {username: name, password}).href
  return {url, sessions, endSessions}
}

/** Stands in for a DNS name that a failover moves. Open connections stay with the server that they reached. */
export async function movingAddress(url: string) {
  let target = new URL(url)
  const sockets: Socket[] = []
  const listener = createServer({noDelay: true}, (near) => {
    const far = connect({host: target.hostname, port: Number(target.port), noDelay: true})
    sockets.push(near, far)
    near.on('error', () => far.destroy()).pipe(far)
    far.on('error', () => near.destroy()).pipe(near)
  })
  await once(listener.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    listener.close()
    for (const socket of sockets) socket.destroy()
  })
  return {
    url: Object.assign(new URL(url), {port: (listener.address() as AddressInfo).port}).href,
    moveTo(other: string) {
      target = new URL(other)
    },
  }
}
