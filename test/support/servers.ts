// Throwaway database servers. The chaos run and the benchmarks use them too, so nothing here imports vitest.
import {join, resolve} from 'node:path'
import {withConnection} from './connection.js'
import {guardedFolder, sendSignal} from './leftovers.js'
import {type Daemon, startDaemon} from './servers/daemon.js'
import {createDataFolder} from './servers/data-folder.js'
import {account, type Flavour, type Layout, type Settings} from './servers/flavour.js'
import {mysql} from './servers/mysql.js'
import {postgres} from './servers/postgres.js'
import {childrenOf, freePort, giveToServer, writeServerFile} from './servers/system.js'

export type ServerKind = 'postgres' | 'mysql'

export interface ServerOptions {
  /** Keep the server's default durability (true). False turns off syncing to disk. */
  durable?: boolean
  /** Server settings by name, such as `{max_connections: 20}`. */
  settings?: Settings
  /** Files to put in the data folder, private to the server: certificates, or a pg_hba.conf. */
  files?: Record<string, string>
}

export interface Server extends Layout {
  kind: ServerKind
  /** A superuser's URL, with its password, over TCP on loopback. */
  url: string
  /** The same over the Unix socket. */
  socketUrl: string
  socket: string
  /** The server's program; its tools lie beside it. */
  binary: string
  readonly pid: number
  log(): string
  /** A crash: SIGKILL for each of the server's processes. The data stays. */
  kill(): Promise<void>
  /** An orderly shutdown. The data stays. */
  shutDown(): Promise<void>
  /** Starts it again on the same port and data, after a shutdown if it is running. `settings` hold for this start. */
  restart(settings?: Settings): Promise<void>
  /** Ends it for good and removes its folder. */
  stop(): Promise<void>
}

const flavours: Record<ServerKind, Flavour> = {postgres, mysql}
export const serverNames = {postgres: 'PostgreSQL', mysql: 'MariaDB or MySQL'}

export const binVariable = (kind: ServerKind) => `TASK_CLI_TEST_${kind.toUpperCase()}_BIN`
export const urlVariable = (kind: ServerKind) => `TASK_CLI_TEST_${kind.toUpperCase()}_URL`

/** Returns the program that `startServer` runs, or undefined if none is installed. */
export function findServer(kind: ServerKind) {
  const folder = process.env[binVariable(kind)]
  if (!folder) return flavours[kind].find()
  const binary = flavours[kind].find(resolve(folder))
  // Falling back to PATH would test another version than the one that was asked for.
  if (!binary) throw new Error(`${binVariable(kind)} names ${folder}, which holds no ${serverNames[kind]} server`)
  return binary
}

export function isInstalled(kind: ServerKind) {
  return findServer(kind) !== undefined
}

/** Asks a running server what it is, such as `{product: 'MySQL', version: '8.4.2'}`. */
export async function identifyServer(kind: ServerKind, url: string) {
  const [row] = await withConnection(kind, url, (raw) => raw.query('select version() as version'))
  const text = String(row?.version)
  const product = kind === 'postgres' ? 'PostgreSQL' : text.includes('MariaDB') ? 'MariaDB' : 'MySQL'
  return {product, version: /\d+(\.\d+)*/.exec(text)?.[0] ?? text}
}

async function crash(daemon: Daemon) {
  if (!daemon.isRunning()) return
  // PostgreSQL's backends each lead a group of their own. Frozen first, it starts no more of them.
  sendSignal(daemon.pid, 'SIGSTOP')
  for (const child of await childrenOf(daemon.pid)) sendSignal(child, 'SIGKILL')
  await daemon.end('SIGKILL')
}

/** Starts a server from the installed binaries. It and its folder go when this process ends, however it ends. */
export async function startServer(kind: ServerKind, options: ServerOptions = {}): Promise<Server> {
  const flavour = flavours[kind]
  const binary = findServer(kind)
  if (!binary) throw new Error(`No ${serverNames[kind]} server is installed`)
  const settings = {...(options.durable === false && flavour.fastSettings), ...options.settings}
  const {path: folder, remove} = guardedFolder(kind)
  const layout = {folder, dataFolder: join(folder, 'data'), port: 0}
  const url = () => `${kind}://${account.user}:${account.password}@127.0.0.1:${layout.port}/${flavour.database}`
  let daemon!: Daemon
  let crashed = false

  // A port can be taken between finding and binding it, and a crashed server's processes take a moment to go.
  const launch = async (extra: Settings, choosePort: () => Promise<number> | number) => {
    for (let attempt = 1; ; attempt++) {
      layout.port = await choosePort()
      daemon = startDaemon(flavour.command(binary, layout, {...settings, ...extra}), folder, flavour.quitSignal)
      try {
        // By the socket, which is this server's for certain, as the port is not yet.
        await daemon.ready(() => withConnection(kind, flavour.socketUrl(layout), (raw) => raw.query('select 1')))
        crashed = false
        return
      } catch (error) {
        await daemon.end()
        if (attempt === 20 || !/(already|still) in use/.test(daemon.log().slice(-1500))) throw error
      }
    }
  }

  async function restart(extra: Settings = {}) {
    await daemon.end(flavour.shutdownSignal)
    await launch(extra, () => layout.port)
  }

  async function stop() {
    try {
      // Only a new start frees the shared memory that a killed PostgreSQL leaves in the kernel.
      if (crashed && kind === 'postgres') await restart()
    } finally {
      crashed = false
      await daemon?.end()
      await remove()
    }
  }

  try {
    giveToServer(folder)
    await createDataFolder(flavour, binary, layout, settings)
    for (const [name, text] of Object.entries(options.files ?? {})) writeServerFile(join(layout.dataFolder, name), text)
    await launch({}, freePort)
  } catch (error) {
    await stop()
    throw error
  }

  return {
    ...layout,
    kind,
    binary,
    url: url(),
    socketUrl: flavour.socketUrl(layout),
    socket: flavour.socket(layout),
    get pid() {
      return daemon.pid
    },
    log: () => daemon.log(),
    async kill() {
      crashed ||= daemon.isRunning()
      await crash(daemon)
    },
    shutDown: () => daemon.end(flavour.shutdownSignal),
    restart,
    stop,
  }
}
