import {existsSync, lstatSync, readFileSync} from 'node:fs'
import {join} from 'node:path'
import {root, run} from './run.js'

/** A lock file holds one version of the SQLite driver, Node 20's. This is the one that users get on a newer Node. */
const NEWER_SQLITE_DRIVER = Number.parseInt(process.versions.node, 10) >= 22 ? '13.2.0' : undefined
const SQLITE_DRIVER = 'node_modules/better-sqlite3'

const packagesIn = (lockFile) => JSON.parse(readFileSync(lockFile, 'utf8')).packages

/** Whether the lock file's packages are installed, but for the SQLite driver where that is to be replaced. */
function isInstalled(folder, locked, replacement) {
  // npm writes this record last, so an install that was cut short has none.
  const record = join(folder, 'node_modules/.package-lock.json')
  if (!existsSync(record)) return false
  const installed = packagesIn(record)
  const wanted = replacement ? {...locked, [SQLITE_DRIVER]: {version: replacement}} : locked
  // What only the replaced driver needs is gone with it, so there only the direct dependencies have to be present.
  const direct = Object.keys({...locked[''].dependencies, ...locked[''].devDependencies})
  const mayBeAbsent = (path) => replacement && !direct.includes(path.slice('node_modules/'.length))
  return Object.entries(wanted).every(
    ([path, {version, optional}]) =>
      path === '' || (installed[path] ? installed[path].version === version : optional || mayBeAbsent(path)),
  )
}

export function installIfStale(folder = root) {
  // A linked node_modules belongs to another checkout, and `npm ci` would empty it.
  if (lstatSync(join(folder, 'node_modules'), {throwIfNoEntry: false})?.isSymbolicLink()) return
  const locked = packagesIn(join(folder, 'package-lock.json'))
  const replacement = locked[SQLITE_DRIVER] && NEWER_SQLITE_DRIVER
  if (isInstalled(folder, locked, replacement)) return
  const npm = (...args) =>
    run('npm', [...args, '--include=dev', '--no-audit', '--no-fund'], {
      cwd: folder,
      shell: process.platform === 'win32',
    })
  if (replacement) {
    console.error('Installing dependencies')
    npm('install', '--no-save', `better-sqlite3@${replacement}`)
  } else {
    console.error('Installing dependencies (a few minutes, if the SQLite driver has to be compiled)')
    npm('ci')
  }
}
