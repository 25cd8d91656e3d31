// Loads TypeScript and JSX with no build step. Two tools share the work:
//
// - TypeScript's own compiler translates each file under its tsconfig.json, so that decorators, their metadata and
//   class fields mean what they mean in the application's build.
// - jiti resolves and links the files. It accepts every mix of CommonJS and ES modules, such as `__dirname` beside a
//   top-level `await`. Node's loader hooks do not, and on Node 20 they cost each command a thread.
import {existsSync} from 'node:fs'
import {createRequire} from 'node:module'
import {dirname, resolve} from 'node:path'
import {createJiti, type TransformOptions, type TransformResult} from 'jiti'
import {withCache} from './cache.js'
import {compile} from './compile.js'
import {mapStacksOf} from './source-maps.js'
import {findTsconfig, type Tsconfig} from './tsconfig.js'

/** Changes when the compiled code might: the name of this file in the bundle holds a hash of its contents. */
const COMPILER_VERSION = [import.meta.url, createRequire(import.meta.url)('jiti/package.json').version]
const EXTENSIONS = ['.js', '.mjs', '.cjs', '.ts', '.tsx', '.mts', '.cts', '.jsx']
const JS_IMPORT = /(?<=\b(?:from|import|require)\s*\(?\s*['"])[^'"\n]+\.js(?=['"])/g
/** How ORMs and injectors complain of a type that a decorator did not get. */
const MISSING_TYPE = /metadata|reflect|data type|column type|type for|typeinfo|resolve dependencies/i
const METADATA_HINT =
  'Decorator metadata needs emitDecoratorMetadata in tsconfig.json. Files are compiled one by one, so an imported ' +
  'enum or type alias counts as Object. Name the type in the decorator, or build with tsc and run the JavaScript.'

let hasSeenDecorators = false

/** Returns the exports of the file. Imports are resolved with the `paths` of the tsconfig.json nearest to it. */
export function importWithCompiler(path: string): Promise<unknown> {
  const {folder: tsconfigPaths = false} = findTsconfig(path)
  const options = {transform, tsconfigPaths, extensions: EXTENSIONS, fsCache: false, interopDefault: false}
  return createJiti(import.meta.url, options).import(path)
}

/** Returns advice if the error may come from decorator metadata that only a compiler of whole programs can give. */
export function adviceFor(message: string): string | undefined {
  return hasSeenDecorators && MISSING_TYPE.test(message) ? METADATA_HINT : undefined
}

function transform({source, filename = '', async = false}: TransformOptions): TransformResult {
  const tsconfig = findTsconfig(filename)
  const input = {source: pointAtTsx(source, filename, tsconfig), filename, async, options: tsconfig.options}
  const {code, map} = withCache([filename, async], [COMPILER_VERSION, input], () => compile(input))
  hasSeenDecorators ||= code.includes('__decorate(')
  mapStacksOf(filename, map)
  return {code}
}

/** TypeScript lets `./mail.js` stand for `./mail.tsx`. jiti finds that file only if the import says `./mail.jsx`. */
function pointAtTsx(source: string, filename: string, {resolveAlias}: Tsconfig): string {
  return source.replace(JS_IMPORT, (specifier) => {
    const paths = specifier.startsWith('.') ? [resolve(dirname(filename), specifier)] : resolveAlias(specifier)
    const isTsx = paths.some((path) => !existsSync(path) && existsSync(path.replace(/js$/, 'tsx')))
    return isTsx ? `${specifier}x` : specifier
  })
}
