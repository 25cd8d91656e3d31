import {InvalidArgumentError} from '../../task/errors.js'

/** An error at one line of the input. The caller that opened the input adds the file name. */
export class LineError extends InvalidArgumentError {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message)
  }
}

export function countLineBreaks(text: string, end = text.length): number {
  let count = 0
  for (let at = text.indexOf('\n'); at !== -1 && at < end; at = text.indexOf('\n', at + 1)) count++
  return count
}

/** Attaches a line number to any error that a record caused, including an exception from the schema. */
export function errorAtLine(line: number, error: unknown): LineError {
  return new LineError(line, error instanceof Error ? error.message : String(error))
}
