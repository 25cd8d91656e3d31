// Node applies source maps only to modules that it has loaded itself. This does the same for compiled files.
import {SourceMap} from 'node:module'

/** By file name. A map stays JSON until a stack needs it. */
const maps = new Map<string, string | SourceMap>()

/** Makes stacks show the lines and columns of the file's source, and not those of its compiled code. */
export function mapStacksOf(filename: string, map: string): void {
  if (maps.size === 0) wrapStackFormatter()
  maps.set(filename, map)
}

function wrapStackFormatter(): void {
  const format = Error.prepareStackTrace ?? ((error, calls) => [error, ...calls].join('\n    at '))
  Error.prepareStackTrace = (error, calls) => {
    const stack: unknown = format(error, calls)
    if (typeof stack !== 'string') return stack
    // The stack ends with one line for each call. The message above them may quote another stack.
    const lines = stack.split('\n')
    const first = lines.length - calls.length
    return lines.map((line, index) => mapLine(line, calls[index - first])).join('\n')
  }
}

function mapLine(text: string, call: NodeJS.CallSite | undefined): string {
  const filename = call?.getFileName() ?? ''
  let map = maps.get(filename)
  if (!call || !map) return text
  if (typeof map === 'string') {
    map = new SourceMap(JSON.parse(map))
    maps.set(filename, map)
  }
  const [line, column] = [call.getLineNumber() ?? 1, call.getColumnNumber() ?? 1]
  const entry = map.findEntry(line - 1, column - 1)
  if (!('originalLine' in entry)) return text
  return text.replace(
    new RegExp(`:${line}:${column}(?=\\)?$)`),
    `:${entry.originalLine + 1}:${entry.originalColumn + 1}`,
  )
}
