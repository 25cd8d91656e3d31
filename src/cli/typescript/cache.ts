// Keeps compiled files between commands. Loading the compiler takes several times as long as a whole command.
import {createHash, randomUUID} from 'node:crypto'
import {lstatSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync} from 'node:fs'
import {tmpdir} from 'node:os'
import {join} from 'node:path'

const folder = openFolder()

/** Returns the value stored under `name` if it was made from the same `inputs`. Otherwise makes and stores it. */
export function withCache<T>(name: unknown, inputs: unknown, make: () => T): T {
  if (!folder) return make()
  const path = join(folder, `${hash(name)}.json`)
  const version = hash(inputs)
  try {
    const stored: {version: string; value: T} = JSON.parse(readFileSync(path, 'utf8'))
    if (stored.version === version) return stored.value
  } catch {
    // The entry is missing or damaged.
  }
  const value = make()
  const draft = `${path}.${randomUUID()}`
  try {
    writeFileSync(draft, JSON.stringify({version, value}))
    renameSync(draft, path)
  } catch {
    // A full disk only makes the next command slower.
    if (lstatSync(draft, {throwIfNoEntry: false})) rmSync(draft)
  }
  return value
}

/** Returns undefined if any other user can access the folder, because its contents are run as code. */
function openFolder(): string | undefined {
  const user = process.geteuid?.()
  const path = join(tmpdir(), `task-cli-compiled-${user ?? 'cache'}`)
  try {
    mkdirSync(path, {recursive: true, mode: 0o700})
    const stats = lstatSync(path)
    const isPrivate = user === undefined || (stats.uid === user && (stats.mode & 0o077) === 0)
    return stats.isDirectory() && isPrivate ? path : undefined
  } catch {
    return undefined
  }
}

function hash(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex')
}
