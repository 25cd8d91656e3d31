import {note} from './streams.js'
import {errorStyle} from './style.js'

/** Suggests the next command on stderr. The command is never wrapped or cut, so that it can be pasted. */
export function hint(label: string, command: string): void {
  const fits = label.length + command.length + 2 <= (process.stderr.columns || Number.POSITIVE_INFINITY)
  note(`${label}:${fits ? ' ' : '\n  '}${errorStyle.cyan(command)}`)
}
