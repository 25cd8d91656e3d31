import type {DriverError} from './driver.js'

/** The members in which ORMs keep the error that they wrap. */
const WRAPPED_IN = ['cause', 'original', 'driverError', 'originalError', 'meta', 'driverAdapterError']
const MAX_DEPTH = 6

/** Returns the codes of the driver's own error, however deeply an ORM has wrapped it. */
export function driverErrorIn(error: unknown, depth = 0): DriverError {
  if (typeof error !== 'object' || error === null || depth > MAX_DEPTH) return {}
  const members = error as Record<string, unknown>
  for (const name of WRAPPED_IN) {
    const inner = driverErrorIn(members[name], depth + 1)
    if (inner.code !== undefined || inner.errno !== undefined) return inner
  }
  // Prisma keeps only the server's code, as text. MySQL's numbers have four digits, and a SQLSTATE has five.
  const code = members.originalCode ?? members.code
  const errno = members.errno ?? (/^\d{4}$/.test(String(code)) ? Number(code) : undefined)
  return {code, errno, fatal: members.fatal, message: members.message}
}
