import {ConnectionError} from '../task/errors.js'
import {messageOf} from '../task/text.js'
import type {Target} from './connection.js'
import {answerWithin} from './deadline.js'
import type {PasswordSource} from './driver.js'
import {DRIVERS} from './drivers.js'

const TIME_LIMIT = 10_000

/** Gets the password for each new connection, if the application gives it apart from the URL. */
export class Passwords {
  /** The last password that was fetched. */
  latest: string | undefined
  /** Hears each new password. The heartbeat's thread cannot call the application's function. */
  onChange: ((password: string) => void) | undefined

  constructor(
    private readonly target: Target,
    private readonly given: string | PasswordSource | undefined,
  ) {}

  /** Returns undefined if the password is left to the URL and the driver. */
  async fetch(): Promise<string | undefined> {
    const source = this.given ?? (await DRIVERS[this.target.kind].findPasswordSource?.(this.target))
    const password = typeof source === 'function' ? await this.#ask(source) : source
    if (password === undefined || password === this.latest) return password
    this.latest = password
    this.onChange?.(password)
    return password
  }

  async #ask(source: PasswordSource): Promise<string | undefined> {
    try {
      const late = (): Error => new Error(`no answer in ${TIME_LIMIT / 1000} s`)
      const password = await answerWithin(TIME_LIMIT, source(), late)
      if (typeof password === 'string' || (password === undefined && !this.given)) return password
      throw new TypeError('it returned no string')
    } catch (cause) {
      const message = `Cannot connect to ${this.target.description}: the password function failed: ${messageOf(cause)}`
      throw new ConnectionError(message, {cause})
    }
  }
}
