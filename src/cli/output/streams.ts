// Imported first so that oclif has added its stdout listener before the code below removes it.
import '@oclif/core'
import {hasCode} from '../../task/errors.js'
import {errorStyle} from './style.js'
import {safeLines} from './text.js'

let stdoutIsOpen = true

// Replaces oclif's listener, which throws. A closed pipe is not an error, but a full disk is.
process.stdout.removeAllListeners('error').on('error', (error) => {
  if (stdoutIsOpen && !hasCode(error, 'EPIPE')) {
    note(`${errorStyle.red('Error:')} Cannot write the output: ${error.message}`)
    process.exitCode = 1
  }
  stdoutIsOpen = false
})
process.stderr.on('error', () => {})

/** Prints one line of data on stdout. */
export function print(line = ''): void {
  if (stdoutIsOpen) process.stdout.write(`${line}\n`)
}

/** Writes to stdout and waits until the text is flushed. Returns false if the pipe is closed. */
export function write(text: string): Promise<boolean> {
  return new Promise((resolve) =>
    stdoutIsOpen ? process.stdout.write(text, (error) => resolve(!error)) : resolve(false),
  )
}

/** Prints a message on stderr. Pass users' text through `safeText` first. */
export function note(line = ''): void {
  process.stderr.write(`${line}\n`)
}

export function warn(message: string): void {
  note(`${errorStyle.yellow('Warning:')} ${safeLines(message)}`)
}

export async function flushOutput(): Promise<void> {
  await write('')
  // A failed write is reported a tick after its callback.
  await new Promise((resolve) => setImmediate(resolve))
  await new Promise((resolve) => process.stderr.write('', resolve))
}
