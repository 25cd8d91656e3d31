import {existsSync, lstatSync, readFileSync} from 'node:fs'
import {join} from 'node:path'
import {root, run} from './run.js'

/** A lock file holds one version of each package, Node 20's. These are the ones that users get on a newer Node. */
const NEWER = Number.parseInt(process.versions.node, 10) >= 22 ? {'better-sqlite3': '13.2.0', kysely: '0.29.10'} : {}

const packagesIn = (lockFile) => JSON.parse(readFileSync(lockFile, 'utf8')).packages

/** Whether the lock file's packages are installed, but for those that are to be replaced. */
function isInstalled(folder, locked, replacements) {
  // npm writes this record last, so an install that was cut short has none.
  const record = join(folder, 'node_modules/.package-lock.json')
  if (!existsSync(record)) return false
  const installed = packagesIn(record)
  const wanted = {...locked}
  for (const [name, version] of replacements) wanted[`node_modules/${name}`] = {version}
  // What only a replaced package needs is gone with it, so there only the direct dependencies have to be present.
  const direct = Object.keys({...locked[''].dependencies, ...locked[''].devDependencies})
  const mayBeAbsent = (path) => replacements.length > 0 && !direct.includes(path.slice('node_modules/'.length))
  return Object.entries(wanted).every(
    ([path, {version, optional}]) =>
      path === '' || (installed[path] ? installed[path].version === version : optional || mayBeAbsent(path)),
  )
}

export function installIfStale(folder = root) {
  // A linked node_modules belongs to another checkout, and `npm ci` would empty it.
  if (lstatSync(join(folder, 'node_modules'), {throwIfNoEntry: false})?.isSymbolicLink()) return
  const locked = packagesIn(join(folder, 'package-lock.json'))
  const replacements = Object.entries(NEWER).filter(([name]) => locked[`node_modules/${name}`])
  if (isInstalled(folder, locked, replacements)) return
  const npm = (...args) =>
    run('npm', [...args, '--include=dev', '--no-audit', '--no-fund'], {
      cwd: folder,
      shell: process.platform === 'win32',
    })
  if (replacements.length > 0) {
    console.error('Installing dependencies')
    npm('install', '--no-save', ...replacements.map(([name, version]) => `${name}@${version}`))
  } else {
    console.error('Installing dependencies (a few minutes, if the SQLite driver has to be compiled)')
    npm('ci')
  }
}
