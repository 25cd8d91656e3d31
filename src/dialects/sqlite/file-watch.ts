import {statSync} from 'node:fs'
import {ConnectionError} from '../../task/errors.js'
import type {SqliteTarget} from './url.js'

/** Notices that the path leads to another file than the one that a connection has open, as after a reset or a restore. */
export class FileWatch {
  /** The write-ahead log of a replaced file. SQLite would apply it to the new file, and corrupt that. */
  #leftoverLog: string | undefined

  constructor(private readonly target: SqliteTarget) {}

  /** Call this right after opening. Returns the connection's `isOutdated`. */
  watch(): () => boolean {
    const {path} = this.target
    // An inode number identifies the file, because it is not reused while the file is open.
    const file = numberOf(path)
    const log = numberOf(this.#logPath)
    return () => {
      if (numberOf(path) === file) return false
      if (log !== undefined && numberOf(this.#logPath) === log) this.#leftoverLog = this.#identifyLog()
      this.refuseLeftoverLog()
      return true
    }
  }

  refuseLeftoverLog(): void {
    if (this.#leftoverLog === undefined) return
    if (this.#identifyLog() === this.#leftoverLog) {
      throw new ConnectionError(
        `The file of ${this.target.description} was replaced or deleted while in use, and its old log is still there. ` +
          'Delete its -wal and -shm files.',
      )
    }
    this.#leftoverLog = undefined
  }

  get #logPath(): string {
    return `${this.target.path}-wal`
  }

  #identifyLog(): string | undefined {
    const found = statSync(this.#logPath, {bigint: true, throwIfNoEntry: false})
    return found && `${found.ino}/${found.birthtimeNs}`
  }
}

function numberOf(path: string): number | undefined {
  return statSync(path, {throwIfNoEntry: false})?.ino
}
