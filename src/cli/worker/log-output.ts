// Writes the log to stderr without waiting for its reader. What the reader has not yet taken stays in a queue.
import {writeSync} from 'node:fs'
import {setTimeout as sleep} from 'node:timers/promises'
import {hasCode} from '../../task/errors.js'

const STDERR = 2
/** From this size of the queue, lines are dropped. Warnings and errors are kept until twice this size. */
const MAX_QUEUED_BYTES = 16 * 1024 * 1024
/** A pipe takes a write of up to 4096 bytes whole or not at all, so other writers cannot split a line. */
const CHUNK_BYTES = 4096
/** In each turn of the event loop, this many lines are written at once, so that they survive a crash. */
const UNBATCHED_LINES = 16
const MAX_RETRY_DELAY = 100
/** How long a stopped worker waits for a reader that takes nothing. */
const STALL_TIMEOUT = 5000
/** How long a crash or a forced exit waits for the reader. */
const EXIT_TIMEOUT = 1000

export class LogOutput {
  /** Lines that are not yet a chunk in the queue. */
  #batch = ''
  #batchBytes = 0
  readonly #queue: Buffer[] = []
  #queuedBytes = 0
  #linesThisTurn = 0
  #droppedLines = 0
  /** Set while stderr is full. */
  #retry: NodeJS.Timeout | undefined
  #lastWriteAt = performance.now()

  /** `onDropped` is called with the number of dropped lines, when the reader has caught up. */
  constructor(private readonly onDropped: (lines: number) => void) {
    makeStderrNonBlocking()
    process.on('exit', () => this.#flushAtExit())
  }

  write(line: string, isImportant: boolean): void {
    if (this.#queuedBytes >= MAX_QUEUED_BYTES * (isImportant ? 2 : 1)) {
      this.#droppedLines++
      return
    }
    const bytes = Buffer.byteLength(line)
    if (this.#batchBytes + bytes > CHUNK_BYTES) {
      this.#queueBatch()
      if (!this.#retry) this.#writeQueue()
    }
    this.#batch += line
    this.#batchBytes += bytes
    if (this.#linesThisTurn++ === 0) {
      setImmediate(() => {
        this.#linesThisTurn = 0
        if (!this.#retry) this.#writeAll()
      })
    }
    if (this.#linesThisTurn <= UNBATCHED_LINES && !this.#retry) this.#writeAll()
  }

  /** Resolves when the reader has taken every line. Once `stop` is aborted, it gives up on a reader that has stalled. */
  async flush(stop: AbortSignal): Promise<void> {
    this.#lastWriteAt = performance.now()
    while (!this.#writeAll()) {
      if (stop.aborted && performance.now() - this.#lastWriteAt > STALL_TIMEOUT) return
      await sleep(5)
    }
  }

  #flushAtExit(): void {
    const deadline = performance.now() + EXIT_TIMEOUT
    const neverChanges = new Int32Array(new SharedArrayBuffer(4))
    while (!this.#writeAll() && performance.now() < deadline) Atomics.wait(neverChanges, 0, 0, 5)
  }

  #queueBatch(): void {
    if (this.#batch === '') return
    this.#queue.push(Buffer.from(this.#batch))
    this.#queuedBytes += this.#batchBytes
    this.#batch = ''
    this.#batchBytes = 0
  }

  /** Returns true if nothing is left to write. */
  #writeAll(): boolean {
    // While stderr is full the batch keeps growing, so that the queue holds few and large chunks.
    if (!this.#writeQueue()) return false
    const dropped = this.#droppedLines
    this.#droppedLines = 0
    if (dropped > 0) this.onDropped(dropped)
    this.#queueBatch()
    return this.#writeQueue()
  }

  /** Returns false if stderr is full. */
  #writeQueue(): boolean {
    for (let chunk = this.#queue[0]; chunk; chunk = this.#queue[0]) {
      const written = tryWrite(chunk)
      if (written === 0) {
        this.#retryLater()
        return false
      }
      this.#lastWriteAt = performance.now()
      this.#queuedBytes -= written
      if (written < chunk.length) this.#queue[0] = chunk.subarray(written)
      else this.#queue.shift()
    }
    return true
  }

  /** The longer the reader has taken nothing, the longer the wait. */
  #retryLater(): void {
    const retry = (): void => {
      this.#retry = undefined
      this.#writeAll()
    }
    this.#retry ??= setTimeout(retry, Math.min(performance.now() - this.#lastWriteAt, MAX_RETRY_DELAY)).unref()
  }
}

/**
 * Returns how many bytes were written or dropped. On a full disk or a closed pipe the chunk is dropped, and work goes
 * on.
 */
function tryWrite(chunk: Buffer): number {
  try {
    return writeSync(STDERR, chunk)
  } catch (error) {
    return hasCode(error, 'EAGAIN') ? 0 : chunk.length
  }
}

/**
 * Node makes a terminal blocking, and a pipe becomes blocking when a child process inherits it. Node has no public call
 * to undo either.
 */
function makeStderrNonBlocking(): void {
  if (process.platform === 'win32') return
  const {_handle: handle} = process.stderr as {_handle?: {setBlocking?(blocking: boolean): void}}
  handle?.setBlocking?.(false)
}
