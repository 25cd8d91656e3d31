import {stripVTControlCharacters} from 'node:util'
import {Errors} from '@oclif/core'
import {closestWord} from '../task/text.js'
import {flagForStrayWords} from './command-not-found.js'
import {note} from './output/streams.js'
import {errorStyle} from './output/style.js'
import {safeLines} from './output/text.js'
import {hidePasswords} from './passwords.js'

const WRONG_USAGE = new Set(['USAGE', 'INVALID_OPTION', 'INVALID_ARGUMENT'])

/** The properties that oclif's parser adds to its errors. */
interface ParseError {
  /** The flags that do not exist. */
  flags?: string[]
  /** The words that were not expected. */
  args?: unknown[]
  parse?: {input?: {flags?: Record<string, unknown>}}
}

/** Prints the error on stderr and returns the exit code. */
export function reportError(error: unknown, argv: readonly string[]): number {
  if (error instanceof Errors.ExitError) return error.oclif.exit ?? 1
  const {code, message = String(error), stack, oclif} = (error ?? {}) as Partial<Errors.CLIError>
  let text = oclif ? describeParseError(message, error as ParseError) : message
  if (process.env.TASK_CLI_DEBUG && stack) text += `\n${stack}`
  note(`${errorStyle.red('Error:')} ${safeLines(hidePasswords(text, argv))}`)
  if (WRONG_USAGE.has(code ?? '')) return 2
  return typeof oclif?.exit === 'number' ? oclif.exit : 1
}

function describeParseError(message: string, {flags: [unknown] = [], args = [], parse}: ParseError): string {
  const plain = stripVTControlCharacters(message)
    .replace(/^The following errors? occurred:\s+/, '')
    .replaceAll('=true cannot', ' cannot')
  const known = Object.keys(parse?.input?.flags ?? {})
  const meant = unknown ? closestWord(unknown.replace(/^-+|=.*/gs, ''), known) : flagForStrayWords(args, known)
  return meant ? plain.replace(/$/m, `. Did you mean --${meant}?`) : plain
}
