import {dirname} from 'node:path'
import {createPathsMatcher, getTsconfig, type TsConfigJson} from 'get-tsconfig'
import {warn} from '../output/streams.js'

type CompilerOptions = TsConfigJson.CompilerOptions

export interface Tsconfig {
  /** Where the tsconfig.json lies. Undefined if there is none, or it cannot be read. */
  folder?: string
  /** The options that change what a file does when it runs. */
  options: CompilerOptions
  /** Returns the paths that `paths` and `baseUrl` offer for an import. */
  resolveAlias(specifier: string): string[]
}

/** Most decorated code needs these options, and a production image often leaves tsconfig.json out. */
const DEFAULTS: Tsconfig = {
  options: {experimentalDecorators: true, emitDecoratorMetadata: true, useDefineForClassFields: true, jsx: 'react-jsx'},
  resolveAlias: () => [],
}

const fileCache = new Map()
const warnings = new Set<string>()

/** Returns the settings of the tsconfig.json nearest to a file, with everything that it extends. */
export function findTsconfig(file: string): Tsconfig {
  try {
    const found = getTsconfig(dirname(file), 'tsconfig.json', fileCache)
    if (!found) return DEFAULTS
    const options = runTimeOptions(found.config.compilerOptions ?? {})
    return {folder: dirname(found.path), options, resolveAlias: createPathsMatcher(found) ?? DEFAULTS.resolveAlias}
  } catch (error) {
    // Often it extends a development dependency that is not installed. Most files run without it.
    const {message} = error as Error
    if (!warnings.has(message)) warn(`The tsconfig.json for ${file} is ignored: ${message}`)
    warnings.add(message)
    return DEFAULTS
  }
}

function runTimeOptions(given: CompilerOptions): CompilerOptions {
  const {experimentalDecorators, emitDecoratorMetadata, strictNullChecks, verbatimModuleSyntax} = given
  const {jsx, jsxFactory, jsxFragmentFactory, jsxImportSource} = given
  // `preserve` leaves JSX to a bundler, and there is none here.
  const fallbackJsx = jsxFactory ? 'react' : 'react-jsx'
  return {
    experimentalDecorators,
    emitDecoratorMetadata: experimentalDecorators && emitDecoratorMetadata,
    strictNullChecks,
    verbatimModuleSyntax,
    // Its default depends on the project's `target`, and get-tsconfig has applied that rule.
    useDefineForClassFields: given.useDefineForClassFields ?? false,
    jsx: jsx === 'react' || jsx === 'react-jsx' ? jsx : fallbackJsx,
    jsxFactory,
    jsxFragmentFactory,
    jsxImportSource,
  }
}
