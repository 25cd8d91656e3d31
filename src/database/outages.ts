/**
 * Remembers which errors came from an outage of a manager's own database. The error alone cannot tell: a handler's
 * request to any other server fails with the same codes.
 */
export interface Outage {
  /** The description of the database. */
  database: string
  /** False if the caller got no connection. Its own statements then cannot be the cause. */
  wasConnected: boolean
}

const MAX_CAUSES = 5

const outages = new WeakMap<object, Outage>()

export function noteOutage(error: unknown, outage: Outage): void {
  if (typeof error === 'object' && error !== null) outages.set(error, outage)
}

/** Returns the outage of this database that led to the error or to one of its causes, if there was one. */
export function outageBehind(error: unknown, database: string): Outage | undefined {
  let cause = error
  for (let depth = 0; depth <= MAX_CAUSES && typeof cause === 'object' && cause !== null; depth++) {
    const outage = outages.get(cause)
    if (outage?.database === database) return outage
    try {
      cause = (cause as Error).cause
    } catch {
      // A handler can throw anything, even an object whose getters throw.
      break
    }
  }
  return undefined
}
