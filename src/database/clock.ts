import {wallClockNow} from '../task/host.js'
import type {Sql} from './compile.js'
import type {Expressions} from './expressions.js'

/**
 * The clock of `created_at` and `updated_at`. It is UTC like every other time, except in a table adopted from GTA,
 * which may hold local times. A "stamp" is such a value in milliseconds, read as if it were UTC.
 */
export class TableClock {
  readonly #zone: Intl.DateTimeFormat | undefined

  constructor(
    private readonly dialect: Expressions,
    readonly timeZone: string,
  ) {
    if (timeZone !== 'UTC') this.#zone = new Intl.DateTimeFormat('en', {timeZone, timeZoneName: 'longOffset'})
  }

  /** The value to write for "now". */
  get now(): Sql {
    return this.#zone ? this.ago(0) : this.dialect.now
  }

  ago(milliseconds: number): Sql {
    // When the clocks go back, an hour's stamps repeat. A task may then seem younger than it is, but never older.
    const offset = Math.min(this.offsetAt(wallClockNow() - milliseconds), this.offsetAt(wallClockNow()))
    return this.dialect.fromNow(this.dialect.value(offset - milliseconds, 'integer'))
  }

  at(time: Date): Sql {
    return this.atStamp(time.getTime() + this.offsetAt(time.getTime()))
  }

  atStamp(stamp: number): Sql {
    return this.dialect.fromMillis(this.dialect.value(stamp, 'integer'))
  }

  toDate(stamp: unknown): Date {
    const local = Number(stamp)
    return new Date(local - this.offsetAt(local - this.offsetAt(local)))
  }

  // Worked out here, because a server may know no zone names.
  offsetAt(time: number): number {
    if (!this.#zone) return 0
    const [, sign = '+', hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(this.#zone.format(time)) ?? []
    return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000
  }
}
