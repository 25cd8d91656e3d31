import {createReadStream, fstatSync, open} from 'node:fs'
import {Socket} from 'node:net'
import {addAbortSignal, type Readable} from 'node:stream'
import {promisify} from 'node:util'
import {InvalidOptionError} from '../../task/errors.js'
import {quote} from '../../task/text.js'

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
}

/** Yields the bytes of a file, or of standard input for `-`. Aborting `signal` ends the read and closes the input. */
export async function* readBytes(path: string, signal: AbortSignal): AsyncGenerator<Buffer> {
  try {
    yield* addAbortSignal(signal, isStdin(path) ? process.stdin : await openFile(path))
  } catch (cause) {
    signal.throwIfAborted()
    const {code = '', message} = cause as NodeJS.ErrnoException
    throw new InvalidOptionError(`Cannot read ${quote(path)}: ${CAUSES[code] ?? message}.`, {cause})
  }
}

export function isStdin(path: string): boolean {
  return path === '-' || path === '/dev/stdin'
}

async function openFile(path: string): Promise<Readable> {
  const fd = await promisify(open)(path, 'r')
  // A file read that blocks on an idle pipe cannot be cancelled and would keep the process alive. A socket can be.
  return fstatSync(fd).isFIFO() ? new Socket({fd, writable: false}) : createReadStream('', {fd})
}
