import {execFile, execFileSync} from 'node:child_process'
import {once} from 'node:events'
import {accessSync, chownSync, constants, existsSync, readdirSync, readFileSync, writeFileSync} from 'node:fs'
import {type AddressInfo, createServer} from 'node:net'
import {delimiter, join} from 'node:path'
import {promisify} from 'node:util'

function isExecutable(path: string) {
  try {
    accessSync(path, constants.X_OK)
    return true
  } catch {
    return false
  }
}

export const pathFolders = () => (process.env.PATH ?? '').split(delimiter).filter(Boolean)

/** Returns every executable called `name` in `folders`. */
export function findBinaries(name: string, folders: string[]) {
  return folders.map((folder) => join(folder, name)).filter(isExecutable)
}

/** The `bin` folder of each matching entry of `parent`, newest version first. */
export function binFolders(parent: string, pattern: RegExp) {
  if (!existsSync(parent)) return []
  return readdirSync(parent)
    .filter((name) => pattern.test(name))
    .sort((a, b) => b.localeCompare(a, 'en', {numeric: true}))
    .map((name) => join(parent, name, 'bin'))
}

export function homebrewFolders(formula: RegExp) {
  return ['/opt/homebrew/opt', '/usr/local/opt', '/home/linuxbrew/.linuxbrew/opt'].flatMap((parent) =>
    binFolders(parent, formula),
  )
}

let nobody: {uid: number; gid: number} | undefined

/** Spawn options for a server's process. Servers refuse to run as root, so root runs them as `nobody`. */
export function serverAccount(): {uid?: number; gid?: number} {
  if (process.getuid?.() !== 0) return {}
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], {encoding: 'utf8'}))
  nobody ??= {uid: id('-u'), gid: id('-g')}
  return nobody
}

export function giveToServer(path: string) {
  const {uid, gid} = serverAccount()
  if (uid !== undefined && gid !== undefined) chownSync(path, uid, gid)
}

export function writeServerFile(path: string, content: string) {
  writeFileSync(path, content, {mode: 0o600})
  giveToServer(path)
  return path
}

/** Keeps out the caller's PG* and MYSQL_* variables, and a locale that may not be installed. */
export function serverEnvironment() {
  return {PATH: process.env.PATH, LC_ALL: 'C'}
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const {port} = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

export async function childrenOf(pid: number) {
  const list = `/proc/${pid}/task/${pid}/children`
  if (existsSync(list)) return readFileSync(list, 'utf8').split(' ').filter(Boolean).map(Number)
  const {stdout} = await promisify(execFile)('ps', ['-A', '-o', 'pid=', '-o', 'ppid='])
  const pairs = stdout.split('\n').map((line) => line.trim().split(/\s+/).map(Number))
  return pairs.filter(([, parent]) => parent === pid).map(([child]) => child as number)
}
