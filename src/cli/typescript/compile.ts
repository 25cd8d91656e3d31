import {relative} from 'node:path'
import {createJiti} from 'jiti'
// The bundle loads the compiler on first use, so a command whose files are all in the cache does not pay for it.
import ts from 'typescript'
import type {Tsconfig} from './tsconfig.js'

export interface CompilerInput {
  source: string
  filename: string
  /** True if the file is imported, and false if it is required. */
  async: boolean
  options: Tsconfig['options']
}

export interface Compiled {
  /** The body of a function that jiti calls. */
  code: string
  /** The source map of `code`, as JSON. */
  map: string
}

const INLINE_MAP = '//# sourceMappingURL=data:application/json;charset=utf-8;base64,'

/** Compiles one file, and checks no types. Throws at a syntax error. */
export function compile(input: CompilerInput): Compiled {
  const {filename, async} = input
  const {outputText, sourceMapText = ''} = toJavaScript(input)
  const linkable = createJiti(import.meta.url, {fsCache: false, interopDefault: false}).transform({
    source: outputText,
    filename,
    async,
    babel: {sourceMaps: 'inline', inputSourceMap: JSON.parse(sourceMapText), retainLines: false, comments: false},
  })
  const mapStart = linkable.lastIndexOf(INLINE_MAP)
  // jiti reports a syntax error as code that has no map, and throws when it runs that code.
  if (mapStart < 0) return {code: linkable, map: sourceMapText}
  const map = JSON.parse(Buffer.from(linkable.slice(mapStart + INLINE_MAP.length), 'base64').toString())
  // jiti puts a function's head in front of the code. An empty first line keeps that from shifting the columns.
  return {
    code: `\n${linkable.slice(0, mapStart).replace(/^#!.*/, '')}`,
    map: JSON.stringify({...map, sourcesContent: undefined, mappings: `;${map.mappings}`}),
  }
}

function toJavaScript({source, filename, options}: CompilerInput): ts.TranspileOutput {
  // ES2022 is the newest target at which the compiler translates standard decorators, which Node cannot run.
  const settings = {...options, target: 'es2022', module: 'preserve', sourceMap: true}
  const {options: compilerOptions} = ts.convertCompilerOptionsFromJson(settings, '.')
  const output = ts.transpileModule(source, {fileName: filename, compilerOptions, reportDiagnostics: true})
  for (const {file, start = 0, messageText} of output.diagnostics ?? []) {
    if (!file) continue
    const {line, character} = file.getLineAndCharacterOfPosition(start)
    const place = `${relative(process.cwd(), filename)}:${line + 1}:${character + 1}`
    throw new SyntaxError(`${ts.flattenDiagnosticMessageText(messageText, ' ')} (${place})`)
  }
  return output
}
