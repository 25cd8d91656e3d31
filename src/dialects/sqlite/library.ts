import {createRequire} from 'node:module'
import {join} from 'node:path'
import {getEnvironmentData, setEnvironmentData} from 'node:worker_threads'
import type BetterSqlite from 'better-sqlite3'
import {hasCode, InvalidStateError} from '../../task/errors.js'

/** The name of the environment data that holds the chosen path. Threads and other copies of this package read it. */
const CHOSEN = 'task-cli:better-sqlite3'
const ENTRY_POINT = /[\\/]better-sqlite3[\\/]lib[\\/]index\.js$/
/** The first major version whose SQLite has all that our statements use. */
const OLDEST = 9

const load = createRequire(process.execPath)

/**
 * Returns the copy of better-sqlite3 that the process loaded first. File locks belong to the process, so two copies of SQLite
 * cannot see each other's: one would take itself for the last user, and delete a log that the other is writing.
 */
export async function loadSqlite(): Promise<typeof BetterSqlite> {
  let path = firstCopy()
  if (!path) {
    const own = await importOwnCopy()
    path = firstCopy()
    // A bundle that holds the driver leaves no trace in the cache.
    if (!path) return own
  }
  checkVersion(load(join(path, '../../package.json')).version)
  setEnvironmentData(CHOSEN, path)
  return load(path)
}

/** Loads the copy that code in `folder` would import. That copy is then the first, however late the code imports it. */
export function preferSqliteOf(folder: string): void {
  try {
    createRequire(join(folder, 'index.js'))('better-sqlite3')
  } catch {
    // The folder has no usable copy.
  }
}

function firstCopy(): string | undefined {
  return (
    (getEnvironmentData(CHOSEN) as string | undefined) ?? Object.keys(load.cache).find((path) => ENTRY_POINT.test(path))
  )
}

function checkVersion(version: string): void {
  const major = Number.parseInt(version, 10)
  if (major < OLDEST) {
    throw new InvalidStateError(
      `This process has loaded better-sqlite3 ${version}, which is too old, and a second copy could lose data. ` +
        `Upgrade it to ${OLDEST} or later.`,
    )
  }
  // npm picks the version that suits its Node. Another installer, or a lock file from a newer Node, may not.
  if (major >= 13 && Number.parseInt(process.versions.node, 10) < 22) {
    throw new InvalidStateError(
      `better-sqlite3 ${version} needs Node 22, and would crash this Node ${process.versions.node}. ` +
        'Upgrade Node, or run: npm install better-sqlite3@12',
    )
  }
}

/** The driver is an optional dependency, so an install goes on without it if it cannot be built. */
async function importOwnCopy(): Promise<typeof BetterSqlite> {
  // The `try` also tells bundlers that the package may be absent.
  try {
    return (await import('better-sqlite3')).default
  } catch (cause) {
    if (!hasCode(cause, 'ERR_MODULE_NOT_FOUND') && !hasCode(cause, 'MODULE_NOT_FOUND')) throw cause
    const advice =
      Number.parseInt(process.versions.node, 10) < 22
        ? 'Its install downloads a binary, or needs Python, make and a C++ compiler. Run: npm install better-sqlite3@12'
        : 'Run: npm install better-sqlite3@13'
    throw new InvalidStateError(`SQLite and dryRun need better-sqlite3, which is not installed. ${advice}`, {cause})
  }
}

/** Throws if the error from opening a database means that the driver has no binary for this Node. */
export function refuseMissingBinary(cause: unknown): void {
  if (!hasCode(cause, 'ERR_DLOPEN_FAILED') && !String(cause).includes('Could not locate the bindings file')) return
  throw new InvalidStateError(
    'SQLite and dryRun need the binary of better-sqlite3, which is missing or was built for another Node or system. ' +
      'Allow its install script, and run: npm rebuild better-sqlite3',
    {cause},
  )
}
