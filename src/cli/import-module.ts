import {relative} from 'node:path'
import {pathToFileURL} from 'node:url'
import type {Jiti} from 'jiti'
import {CommandError} from './errors.js'

let jiti: Promise<Jiti> | undefined

/** Returns the default export of a JavaScript or TypeScript file. If the file does not load, the error names it. */
export async function importModule(path: string): Promise<unknown> {
  try {
    return /\.[cm]?tsx?$/.test(path) ? await importTypeScript(path) : await importJavaScript(path)
  } catch (cause) {
    const relativePath = relative(process.cwd(), path)
    const reason = String((cause as Partial<Error> | null)?.message ?? cause).replace(/\s*Require stack:.*/s, '')
    throw new CommandError(`Cannot load ${relativePath.startsWith('..') ? path : relativePath}: ${reason.trim()}`, {
      cause,
    })
  }
}

async function importJavaScript(path: string): Promise<unknown> {
  const {default: exported} = await import(pathToFileURL(path).href)
  // CommonJS that was compiled from a module keeps its default export one level down.
  return exported?.__esModule ? exported.default : exported
}

async function importTypeScript(path: string): Promise<unknown> {
  jiti ??= import('jiti').then(({createJiti}) => createJiti(import.meta.url, {interopDefault: false}))
  const loaded = await (await jiti).import<{default?: unknown; __esModule?: boolean} | null>(path)
  return loaded?.__esModule || loaded?.default !== undefined ? loaded.default : loaded
}
