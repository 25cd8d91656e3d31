import {randomUUID} from 'node:crypto'
import {type FileHandle, open, unlink} from 'node:fs/promises'
import {tmpdir} from 'node:os'
import {join} from 'node:path'
import {StringDecoder} from 'node:string_decoder'
import {InvalidStateError} from '../../task/errors.js'

const MEMORY_LIMIT = 256 * 1024
const READ_SIZE = 64 * 1024
// Ends each text. NUL cannot occur in JSON text or in an id.
const END = '\0'

/** A list of texts that uses little memory at any length, because most of it is kept in a temporary file. */
export class Spool {
  count = 0
  private pending = ''
  private file: FileHandle | undefined

  async add(texts: readonly string[]): Promise<void> {
    if (texts.length === 0) return
    this.count += texts.length
    this.pending += texts.join(END) + END
    if (this.pending.length < MEMORY_LIMIT) return
    try {
      this.file ??= await openUnlinkedFile()
      await this.file.appendFile(this.pending)
    } catch (cause) {
      const advice = 'Make room there, or set TMPDIR to another folder.'
      const message = `Cannot write a temporary file in ${tmpdir()}: ${(cause as Error).message}. ${advice}`
      throw new InvalidStateError(message, {cause})
    }
    this.pending = ''
  }

  /** Yields everything added so far, in order, in batches of a bounded size. */
  async *batches(): AsyncGenerator<string[]> {
    let unfinished = ''
    for await (const chunk of this.chunks()) {
      const texts = chunk.split(END)
      texts[0] = unfinished + texts[0]
      unfinished = texts.pop() ?? ''
      if (texts.length > 0) yield texts
    }
  }

  async close(): Promise<void> {
    await this.file?.close()
  }

  private async *chunks(): AsyncGenerator<string> {
    const decoder = new StringDecoder()
    const buffer = Buffer.allocUnsafe(READ_SIZE)
    for (let position = 0; this.file; ) {
      const {bytesRead} = await this.file.read(buffer, 0, READ_SIZE, position)
      if (bytesRead === 0) break
      position += bytesRead
      yield decoder.write(buffer.subarray(0, bytesRead))
    }
    yield this.pending
  }
}

/** The file is unlinked at once, so that no user data stays on disk even if the process is killed. */
async function openUnlinkedFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `task-cli-${randomUUID()}`)
  const file = await open(path, 'ax+', 0o600)
  await unlink(path)
  return file
}
