import {checkDate, checkInteger, checkOptionNames, checkText, MAX_GROUP_KEY_LENGTH, MAX_INTEGER} from './checks.js'
import {type Duration, parseDuration} from './duration.js'
import {InvalidOptionError} from './errors.js'

/** The options for enqueueing a task. */
export interface RunOptions<Argument = unknown> {
  /** Passed through the context marshaler to `task.context`. Default: none, or in `task.run` the parent's context. */
  context?: unknown
  /** The task does not start until this much time has passed on the database's clock. Default 0. */
  delay?: Duration
  /** The task does not start before this time. It cannot be combined with `delay`. Default: now. */
  runAt?: Date
  /** Tasks with a higher priority run first. A 32-bit integer. Default 0. */
  priority?: number
  /**
   * If an unfinished task has the same task key and unique key, its id is returned and nothing is enqueued. Up to 255
   * characters, or a function that returns them for an argument. Default: none.
   */
  uniqueKey?: string | ((argument: Argument) => string)
  /**
   * Tasks that share an order key run one at a time, in id order. Up to 255 characters, or a function that returns them
   * for an argument. Default: none.
   */
  orderKey?: string | ((argument: Argument) => string)
}

/**
 * When a task is due, in milliseconds: `after` the database's current time, or `at` a time since the epoch. Null is
 * now.
 */
export type Due = {after: number} | {at: number} | null

const NAMES = ['context', 'delay', 'runAt', 'priority', 'uniqueKey', 'orderKey']

export function checkRunOptions<Argument>(options: RunOptions<Argument>): {due: Due; priority: number} {
  checkOptionNames(options, NAMES, 'run')
  const {delay, runAt, priority = 0} = options
  if (delay !== undefined && runAt !== undefined) throw new InvalidOptionError('Give delay or runAt, not both.')
  const after = delay === undefined ? 0 : parseDuration(delay, 'delay')
  return {
    due: runAt !== undefined ? {at: checkDate(runAt, 'runAt').getTime()} : after > 0 ? {after} : null,
    priority: checkInteger(priority, 'priority', -MAX_INTEGER),
  }
}

export function groupKeyFor<Argument>(
  options: RunOptions<Argument>,
  name: 'uniqueKey' | 'orderKey',
  argument: Argument,
): string | null {
  const option = options[name]
  if (option === undefined) return null
  return checkText(typeof option === 'function' ? option(argument) : option, name, MAX_GROUP_KEY_LENGTH)
}
