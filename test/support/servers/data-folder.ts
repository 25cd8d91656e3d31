import {execFile} from 'node:child_process'
import {existsSync, realpathSync, statSync} from 'node:fs'
import {join} from 'node:path'
import {promisify} from 'node:util'
import {cacheFolder, createOnce, fingerprint} from '../cache.js'
import {account, type Flavour, type Layout, type Settings} from './flavour.js'

// Unlike Node's `cp`, this keeps the files' owner.
const copy = (from: string, to: string) => promisify(execFile)('cp', ['-Rp', from, to])

/** Fills a new server's data folder. Initialising takes seconds, so it is done once for each program and then copied. */
export async function createDataFolder(flavour: Flavour, binary: string, layout: Layout, settings: Settings) {
  const initial = flavour.initialSettings(settings)
  const {size, mtimeMs} = statSync(binary)
  const name = fingerprint(realpathSync(binary), size, mtimeMs, account, initial)
  const template = join(cacheFolder(), 'data', name)
  if (existsSync(template)) return void (await copy(template, layout.dataFolder))
  await flavour.initialize(binary, layout, initial)
  await createOnce(template, (draft) => copy(layout.dataFolder, draft))
}
