import {spawnSync} from 'node:child_process'
import {existsSync, realpathSync} from 'node:fs'
import {dirname, join} from 'node:path'
import {runToEnd} from './daemon.js'
import {account, type Flavour} from './flavour.js'
import {binFolders, findBinaries, homebrewFolders, pathFolders, writeServerFile} from './system.js'

function usualFolders() {
  const configured = spawnSync('pg_config', ['--bindir'], {encoding: 'utf8'}).stdout?.trim()
  return [
    ...pathFolders(),
    ...(configured ? [configured] : []),
    ...binFolders('/usr/lib/postgresql', /^\d/),
    ...binFolders('/usr', /^pgsql-/),
    ...homebrewFolders(/^postgresql/),
    ...binFolders('/Applications/Postgres.app/Contents/Versions', /^\d/),
  ]
}

const initdbBeside = (binary: string) => join(dirname(binary), 'initdb')

export const postgres: Flavour = {
  find: (folder) =>
    findBinaries('postgres', folder ? [folder] : usualFolders())
      .map((binary) => realpathSync(binary))
      .find((binary) => existsSync(initdbBeside(binary))),

  initialSettings: () => ({}),

  async initialize(binary, {folder, dataFolder}) {
    const passwordFile = writeServerFile(join(folder, 'password'), account.password)
    const login = [`--username=${account.user}`, `--pwfile=${passwordFile}`, '--auth=scram-sha-256']
    await runToEnd([initdbBeside(binary), '-D', dataFolder, ...login, '-E', 'UTF8', '--locale=C', '--no-sync'], folder)
  },

  command(binary, {folder, dataFolder, port}, settings) {
    const all = {listen_addresses: '127.0.0.1', port, unix_socket_directories: folder, ...settings}
    return [binary, '-D', dataFolder, ...Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`])]
  },

  database: 'postgres',
  socket: ({folder, port}) => join(folder, `.s.PGSQL.${port}`),
  socketUrl: ({folder, port}) =>
    `postgres://${account.user}:${account.password}@localhost:${port}/postgres?host=${encodeURIComponent(folder)}`,
  fastSettings: {fsync: 'off', full_page_writes: 'off'},
  quitSignal: 'SIGQUIT',
  shutdownSignal: 'SIGINT',
}
