import {relative} from 'node:path'
import {pathToFileURL} from 'node:url'
import {hasCode} from '../task/errors.js'
import {CommandError} from './errors.js'

const NEEDS_COMPILER = /\.([cm]?tsx?|jsx)$/
/** How Node refuses a JavaScript file that imports TypeScript, an alias, or a path without its extension. */
const NOT_FOR_NODE = [
  'ERR_MODULE_NOT_FOUND',
  'ERR_UNKNOWN_FILE_EXTENSION',
  'ERR_UNSUPPORTED_DIR_IMPORT',
  'ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX',
  'MODULE_NOT_FOUND',
]

let loader: typeof import('./typescript/loader.js') | undefined

/** Returns the default export of a JavaScript or TypeScript file. If the file does not load, the error names it. */
export async function importModule(path: string): Promise<unknown> {
  try {
    return NEEDS_COMPILER.test(path) ? await importTypeScript(path) : await importJavaScript(path)
  } catch (cause) {
    const relativePath = relative(process.cwd(), path)
    const reason = String((cause as Partial<Error> | null)?.message ?? cause).replace(/\s*Require stack:.*/s, '')
    const text = [reason.trim(), loader?.adviceFor(reason)].filter(Boolean).join('\n')
    throw new CommandError(`Cannot load ${relativePath.startsWith('..') ? path : relativePath}: ${text}`, {cause})
  }
}

async function importJavaScript(path: string): Promise<unknown> {
  try {
    const {default: exported} = await import(pathToFileURL(path).href)
    // CommonJS that was compiled from a module keeps its default export one level down.
    return exported?.__esModule ? exported.default : exported
  } catch (error) {
    if (NOT_FOR_NODE.some((code) => hasCode(error, code))) return importTypeScript(path)
    throw error
  }
}

async function importTypeScript(path: string): Promise<unknown> {
  loader ??= await import('./typescript/loader.js')
  const loaded = (await loader.importWithCompiler(path)) as {default?: unknown; __esModule?: boolean} | null
  return loaded?.__esModule || loaded?.default !== undefined ? loaded.default : loaded
}
