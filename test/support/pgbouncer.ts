// A throwaway PgBouncer in transaction mode. Nothing here imports vitest.
import {join} from 'node:path'
import {withConnection} from './connection.js'
import {guardedFolder} from './leftovers.js'
import {startDaemon} from './servers/daemon.js'
import {findBinaries, freePort, giveToServer, pathFolders, writeServerFile} from './servers/system.js'

export function findPgBouncer() {
  return findBinaries('pgbouncer', [...pathFolders(), '/usr/sbin', '/usr/local/sbin', '/opt/homebrew/bin'])[0]
}

/** Pools connections to the database of `url`. Its settings are the defaults, but for the mode and the pool's size. */
export async function startPgBouncer(url: string, {poolSize = 20} = {}) {
  const binary = findPgBouncer()
  if (!binary) throw new Error('PgBouncer is not installed')
  const {path: folder, remove} = guardedFolder('pgbouncer')
  giveToServer(folder)
  const server = new URL(url)
  const pooled = new URL(url)
  pooled.host = `127.0.0.1:${await freePort()}`
  const login = [server.username, server.password].map((text) => `"${decodeURIComponent(text)}"`).join(' ')
  const settings = `
[databases]
* = host=${server.hostname} port=${server.port || 5432}

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${pooled.port}
unix_socket_dir =
auth_type = ${server.password ? 'scram-sha-256' : 'trust'}
auth_file = ${writeServerFile(join(folder, 'users.txt'), `${login}\n`)}
pool_mode = transaction
default_pool_size = ${poolSize}
; Consecutive transactions of one client then land on different server connections.
server_round_robin = 1
`
  const daemon = startDaemon([binary, writeServerFile(join(folder, 'pgbouncer.ini'), settings)], folder)
  async function stop() {
    await daemon.end()
    await remove()
  }
  try {
    await daemon.ready(() => withConnection('postgres', pooled.href, (raw) => raw.query('select 1')))
  } catch (error) {
    await stop()
    throw error
  }
  return {url: pooled.href, log: daemon.log, stop}
}
