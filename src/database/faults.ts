import {ConnectionError, DatabaseError, TaskCliError} from '../task/errors.js'
import {messageOf} from '../task/text.js'
import type {DriverError, Fault, Reason} from './driver.js'
import {DRIVERS} from './drivers.js'
import {driverErrorIn} from './wrapped-errors.js'

const NETWORK_ERROR = /^E(CONN\w+|PIPE|TIMEDOUT|HOSTUNREACH|NETUNREACH|NOTFOUND|AI_AGAIN)$/

/** Returns what kind of trouble an error means. The error may be a driver's or one of ours. */
export function classify(error: unknown): Fault {
  if (error instanceof ConnectionError) return 'unavailable'
  if (error instanceof DatabaseError) return classify(error.cause)
  const details: DriverError = error ?? {}
  for (const driver of Object.values(DRIVERS)) {
    const fault = driver.classify(details)
    if (fault) return fault
  }
  return NETWORK_ERROR.test(String(details.code)) ? 'unavailable' : 'other'
}

/** The codes and names with which Prisma, postgres.js, Knex and Sequelize say that they have no connection. */
const ORM_HAS_NO_CONNECTION =
  /^(P100[128]|P1017|P2024|CONNECT_TIMEOUT|CONNECTION_CLOSED|KnexTimeoutError|SequelizeConnectionAcquireTimeoutError)$/

/** Like `classify`, for an error that has come through an ORM, which may have wrapped the driver's. */
export function classifyWrapped(error: unknown): Fault {
  if (error instanceof TaskCliError || typeof error !== 'object' || error === null) return classify(error)
  const {code, name, cause} = error as Error & {code?: unknown}
  if ([code, name].some((word) => typeof word === 'string' && ORM_HAS_NO_CONNECTION.test(word))) return 'unavailable'
  return [error, driverErrorIn(error), cause].map(classify).find((fault) => fault !== 'other') ?? 'other'
}

/** Returns the cause of a driver's error or of one of ours, if that cause has a remedy of its own. */
export function reasonOf(error: unknown): Reason | undefined {
  if (error instanceof TaskCliError) return reasonOf(error.cause)
  return Object.values(DRIVERS).flatMap((driver) => driver.reasonOf(error ?? {}) ?? [])[0]
}

/**
 * Returns whether an error proves that its statement was not applied. A proxy or a pooler sends error packets of its
 * own, also after the server has committed, so an error that is not known to be a refusal proves nothing.
 */
export function provesRefusal(error: unknown): boolean {
  if (error instanceof DatabaseError) return provesRefusal(error.cause)
  const fault = classify(error)
  if (fault !== 'other') return fault !== 'unavailable'
  return Object.values(DRIVERS).some((driver) => driver.isRefusal(error ?? {}))
}

/** Wraps a driver's error in one of ours. */
export function toOwnError(error: unknown, description: string): TaskCliError {
  if (error instanceof TaskCliError) return error
  if (classify(error) !== 'unavailable') {
    return new DatabaseError(`The database ${description} refused a statement: ${messageOf(error)}`, {cause: error})
  }
  const advice = Object.values(DRIVERS).flatMap((driver) => driver.adviceOn?.(error as DriverError) ?? [])
  const reason = [messageOf(error), ...advice].join('. ')
  return new ConnectionError(`The database ${description} is unavailable: ${reason}`, {cause: error})
}
