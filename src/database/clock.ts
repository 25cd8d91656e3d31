import {wallClockNow} from '../task/host.js'
import {offsetAt} from '../task/time-zone.js'
import type {Sql} from './compile.js'
import type {Expressions} from './expressions.js'

/**
 * The clock of `created_at` and `updated_at`. It is UTC like every other time, except in a table adopted from GTA,
 * which may hold local times. A "stamp" is such a value in milliseconds, read as if it were UTC.
 */
export class TableClock {
  constructor(
    private readonly dialect: Expressions,
    readonly timeZone: string,
  ) {}

  /** The value to write for "now". */
  get now(): Sql {
    return this.timeZone === 'UTC' ? this.dialect.now : this.ago(0)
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

  // Computed here, because a server may know no time zone names.
  offsetAt(time: number): number {
    return offsetAt(this.timeZone, time)
  }
}
