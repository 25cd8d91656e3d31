import {sql} from 'kysely'
import {wallClockNow} from '../task/host.js'
import type {Sql} from './compile.js'
import type {Dialect} from './dialect.js'

/** The clock of a dry run's database. It follows the real clock at a distance, unless it is stopped. */
export class MovableClock {
  #ahead = 0
  #stoppedAt: number | undefined

  /** Milliseconds since the epoch. */
  get now(): number {
    return this.#stoppedAt ?? wallClockNow() + this.#ahead
  }

  stopAt(time: number): void {
    this.#stoppedAt = time
  }

  /** Runs on from the time at which it was stopped. */
  resume(): void {
    this.#ahead = this.now - wallClockNow()
    this.#stoppedAt = undefined
  }

  /** Returns a dialect whose statements read this clock. */
  applyTo(dialect: Dialect): Dialect {
    const fromNow = (milliseconds: Sql): Sql =>
      this.#stoppedAt === undefined
        ? dialect.fromNow(sql`(${milliseconds}) + ${dialect.value(this.#ahead, 'integer')}`)
        : dialect.fromMillis(sql`(${milliseconds}) + ${dialect.value(this.#stoppedAt, 'integer')}`)
    return {
      ...dialect,
      fromNow,
      get now() {
        return fromNow(sql`0`)
      },
    }
  }
}
