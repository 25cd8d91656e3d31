// What is slow to make is kept between runs. Nothing here imports vitest.
import {createHash, randomBytes} from 'node:crypto'
import {chmodSync, existsSync, lstatSync, mkdirSync} from 'node:fs'
import {rename, rm} from 'node:fs/promises'
import {tmpdir} from 'node:os'
import {dirname, join, resolve} from 'node:path'
import {guardFolder} from './leftovers.js'

/** Returns the cache folder. It is not under the home folder, where a server that runs as `nobody` could not read. */
export function cacheFolder() {
  const user = process.getuid?.() ?? 0
  const usual = join(existsSync('/var/tmp') ? '/var/tmp' : tmpdir(), `task-cli-cache-${user}`)
  const path = resolve(process.env.TASK_CLI_TEST_CACHE || usual)
  if (mkdirSync(path, {recursive: true})) chmodSync(path, 0o755)
  // Programs are run from this folder, and anyone can create a name in /var/tmp.
  if (lstatSync(path).uid !== user) {
    throw new Error(`${path} belongs to another user. Name a folder of your own in TASK_CLI_TEST_CACHE.`)
  }
  return path
}

/** Returns a short name that changes whenever one of `inputs` changes. */
export function fingerprint(...inputs: unknown[]) {
  return createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 12)
}

/** If the folder `path` is missing, `create` makes it under another name first, so no process sees it half made. */
export async function createOnce(path: string, create: (draft: string) => Promise<unknown>) {
  if (existsSync(path)) return path
  const draft = `${path}.${randomBytes(4).toString('hex')}.draft`
  mkdirSync(dirname(path), {recursive: true})
  guardFolder(draft)
  try {
    await create(draft)
    await rename(draft, path).catch((error) => {
      // Another process may have finished first.
      if (!existsSync(path)) throw error
    })
  } finally {
    await rm(draft, {recursive: true, force: true})
  }
  return path
}
