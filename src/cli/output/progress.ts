import {formatCount} from './text.js'

const TERMINAL_INTERVAL = 200
const LOG_INTERVAL = 5000

/** Shows progress on stderr: updated in place on a terminal, and as a line every few seconds otherwise. */
export class Progress {
  readonly #inPlace = process.stderr.isTTY && process.env.TERM !== 'dumb'
  #shownAt = performance.now()
  #onScreen = false

  /** `label` names the work in one word, such as `Purging`. */
  constructor(
    private readonly label: string,
    private readonly total?: number,
  ) {}

  update(done: number): void {
    if (performance.now() - this.#shownAt < (this.#inPlace ? TERMINAL_INTERVAL : LOG_INTERVAL)) return
    this.#shownAt = performance.now()
    const total = this.total === undefined ? 0 : Math.max(this.total, done)
    const share = total > 0 ? ` of ${formatCount(total)} (${Math.floor((100 * done) / total)}%)` : ''
    const line = `${this.label}: ${formatCount(done)}${share}`
    process.stderr.write(this.#inPlace ? `\r${line}\x1b[K` : `${line}\n`)
    this.#onScreen = this.#inPlace
  }

  /** Erases the progress line. Call it before printing anything else, and at the end. */
  clear(): void {
    if (this.#onScreen) process.stderr.write('\r\x1b[K')
    this.#onScreen = false
  }
}
