import {type FileHandle, open, stat} from 'node:fs/promises'
import {dirname} from 'node:path'
import {hasCode} from '../../task/errors.js'
import type {StoredTask} from '../../task/record.js'
import {quote} from '../../task/text.js'
import {CommandError, UsageError} from '../errors.js'
import {LINE_START, toArchiveLine} from './archive-line.js'

const LONGEST_ID = 20
const CHUNK_LENGTH = 1024 * 1024

/** A JSON Lines file to which purged tasks are appended. The file is created on the first write. */
export class Archive {
  #file: FileHandle | undefined

  private constructor(private readonly path: string) {}

  /** Checks that the path can hold an archive. Call it before asking for confirmation or deleting anything. */
  static async at(path: string): Promise<Archive> {
    const refusal = (cause: string): UsageError => new UsageError(`--archive: ${quote(path)} ${cause}.`)
    const found = await stat(path).catch(() => undefined)
    if (path === '-' || path === '' || (found && !found.isFile()))
      throw refusal('is not a file that can be synced to disk')
    if (!(await stat(dirname(path)).catch(() => undefined))?.isDirectory()) throw refusal('is in no existing folder')
    if (/-(wal|shm|journal)$/i.test(path)) throw refusal('has the name of a file that SQLite deletes')
    if (/\.(gz|zip|zst|xz|bz2)$/i.test(path)) throw refusal('would not be compressed. An archive is plain JSON Lines')
    if (found) {
      const file = await open(path)
      const start = await readAt(file, 0, LINE_START.length + LONGEST_ID).finally(() => file.close())
      if (!LINE_START.startsWith(start.replace(/\d+/, '1').slice(0, LINE_START.length)))
        throw refusal('already holds something other than an archive')
    }
    return new Archive(path)
  }

  /** Resolves once the tasks are on disk. If the write fails, the file is left unchanged. */
  async add(tasks: readonly StoredTask[]): Promise<void> {
    let size: number | undefined
    try {
      this.#file ??= await this.#open()
      size = (await this.#file.stat()).size
      // A killed run may have left half a line. Start a new line, so that the next task stays readable.
      let text = size > 0 && (await readAt(this.#file, size - 1, 1)) !== '\n' ? '\n' : ''
      for (const [index, task] of tasks.entries()) {
        text += `${toArchiveLine(task)}\n`
        if (text.length < CHUNK_LENGTH && index < tasks.length - 1) continue
        await this.#file.appendFile(text)
        text = ''
      }
      await this.#file.datasync()
    } catch (cause) {
      if (size !== undefined) await this.#file?.truncate(size).catch(() => {})
      const message = `Cannot write the archive ${quote(this.path)}: ${(cause as Error).message}. What it lacks was not deleted.`
      throw new CommandError(message, {cause})
    }
  }

  async close(): Promise<void> {
    await this.#file?.close()
  }

  async #open(): Promise<FileHandle> {
    // Only the owner may read the file, because arguments may hold personal data.
    const file = await open(this.path, 'a+', 0o600)
    try {
      // A new file survives a crash only after its folder is synced.
      const folder = await open(dirname(this.path))
      await folder.sync().finally(() => folder.close())
    } catch (error) {
      // Windows and some network file systems cannot sync a folder.
      if (!['EISDIR', 'EPERM', 'EINVAL'].some((code) => hasCode(error, code))) throw error
    }
    return file
  }
}

async function readAt(file: FileHandle, position: number, length: number): Promise<string> {
  const {buffer, bytesRead} = await file.read(Buffer.alloc(length), 0, length, position)
  return buffer.toString('latin1', 0, bytesRead)
}
