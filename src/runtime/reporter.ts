import {classify} from '../database/faults.js'
import {type RefusedRow, serverMessageOf} from '../database/refusals.js'
import {formatDuration} from '../task/duration.js'
import {DatabaseError} from '../task/errors.js'
import {Events, type TaskEvents} from '../task/events.js'
import {describeFailure} from '../task/failure.js'
import {countOf} from '../task/findings.js'
import {monotonicNow} from '../task/host.js'
import {type GuardedLogger, guardLogger, type LogFields, type LoggerFactory, type TaskLogger} from '../task/logger.js'

type OutcomeName = 'succeeded' | 'retrying' | 'failed' | 'snoozed' | 'cancelled' | 'released' | 'stale'

/** An outcome's event, with its name. */
export type OutcomeReport = {[Name in OutcomeName]: {name: Name; event: TaskEvents[Name]}}[OutcomeName]

const LINES: Record<OutcomeName, readonly [level: keyof TaskLogger, message: string]> = {
  succeeded: ['info', 'Task succeeded'],
  retrying: ['warn', 'Task failed, and will be retried'],
  failed: ['error', 'Task failed'],
  snoozed: ['info', 'Task snoozed'],
  cancelled: ['info', 'Task cancelled'],
  released: ['info', 'Task handed back unfinished'],
  stale: ['warn', 'Outcome refused: the attempt is no longer current'],
}

const REPEAT_TROUBLE_AFTER = 30_000
const OUTAGE = 'outage'
const MAX_LOGGED_IDS = 10
const MAX_LOGGED_SQL = 4000

/** Tells logs and listeners what happens. An error in a logger or a listener never disturbs the work. */
export class Reporter {
  readonly log: GuardedLogger
  readonly events: Events
  readonly #loggedAt = new Map<string, number>()
  #outageBegan: number | undefined
  #failedSinceLastBeat = false

  constructor(private readonly loggerFactory: LoggerFactory) {
    this.log = guardLogger(() => loggerFactory(undefined))
    this.events = new Events((error, event) => {
      this.log.warn({event, error: describeFailure(error).message}, 'An event listener threw')
    })
  }

  loggerFor(context: unknown, bound?: LogFields): GuardedLogger {
    return context === undefined && !bound ? this.log : guardLogger(() => this.loggerFactory(context), bound)
  }

  statement(sql: string): void {
    if (this.log.wants('debug')) this.log.debug({sql: sql.slice(0, MAX_LOGGED_SQL).replace(/\s+/g, ' ').trim()}, 'SQL')
  }

  started(event: TaskEvents['started'], context: unknown): void {
    const logger = this.loggerFor(context)
    if (logger.wants('debug')) logger.debug({...event}, 'Task started')
    this.events.emit('started', event)
  }

  outcome({name, event}: OutcomeReport, context: unknown): void {
    const [level, message] = LINES[name]
    const logger = this.loggerFor(context)
    if (logger.wants(level)) logger[level](fieldsOf(event), message)
    this.events.emit(name, event)
  }

  /** Background work failed. An outage makes every loop fail again and again, and is logged as one thing. */
  trouble(during: string, error: unknown): void {
    this.events.emit('error', {error, during})
    const isOutage = classify(error) === 'unavailable'
    this.#failedSinceLastBeat ||= isOutage
    if (!this.isTimeToLog(isOutage ? OUTAGE : during)) return
    const fields = {during, error: describeFailure(error).message}
    if (isOutage) {
      this.#outageBegan ??= monotonicNow()
      this.log.warn(fields, 'The database is unavailable; trying again')
    } else this.log.error(fields, 'Background work failed, and will be tried again')
  }

  /** The database would not change these rows, and the work has gone on without them. */
  refused(during: string, rows: readonly RefusedRow[]): void {
    const [first] = rows
    if (!first) return
    const others = rows.length > 1 ? ` and ${countOf(rows.length - 1, 'other')}` : ''
    const reason = serverMessageOf(first.error)
    const error = new DatabaseError(`The database refused to change task ${first.id}${others}: ${reason}`, {
      cause: first.error instanceof DatabaseError ? first.error.cause : first.error,
    })
    this.events.emit('error', {error, during})
    if (!this.isTimeToLog(`refused ${during}`)) return
    const ids = rows.slice(0, MAX_LOGGED_IDS).map(({id}) => id)
    this.log.error({during, tasks: rows.length, ids, error: reason}, 'The database refuses to change some tasks')
  }

  /** Returns true at most once in 30 seconds for each topic. */
  isTimeToLog(topic: string): boolean {
    const now = monotonicNow()
    if (now - (this.#loggedAt.get(topic) ?? Number.NEGATIVE_INFINITY) < REPEAT_TROUBLE_AFTER) return false
    this.#loggedAt.set(topic, now)
    return true
  }

  /**
   * Call this when a heartbeat gets through. It logs the end of an outage, unless other work has failed since the last
   * heartbeat, as on a server with no connection to spare.
   */
  inTouch(): void {
    const nothingFailed = !this.#failedSinceLastBeat
    this.#failedSinceLastBeat = false
    if (this.#outageBegan === undefined || !nothingFailed) return
    this.log.warn({after: formatDuration(monotonicNow() - this.#outageBegan)}, 'The database is available again')
    this.#outageBegan = undefined
    this.#loggedAt.delete(OUTAGE)
  }
}

function fieldsOf(event: OutcomeReport['event']): LogFields {
  const fields: LogFields = {id: event.id, key: event.key, attempt: event.attempt, duration: event.duration}
  if ('delay' in event) fields.delay = event.delay
  if ('error' in event) Object.assign(fields, {error: event.error.message, stack: event.error.stack})
  return fields
}
