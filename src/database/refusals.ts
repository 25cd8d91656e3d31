import {DatabaseError} from '../task/errors.js'
import {messageOf} from '../task/text.js'
import {DRIVERS} from './drivers.js'
import {classify} from './faults.js'

/** A task whose row the database would not change or delete. */
export interface RefusedRow {
  id: string
  error: unknown
}

function driverErrorOf(error: unknown): unknown {
  return error instanceof DatabaseError ? (error.cause ?? error) : error
}

/** Returns whether a constraint, a trigger or a value failed the statement, so that it may work for other rows. */
export function isRowRefusal(error: unknown): boolean {
  const fault = classify(error)
  if (fault !== 'other') return fault === 'data' || fault === 'duplicate'
  return Object.values(DRIVERS).some((driver) => driver.isAboutRow(driverErrorOf(error) ?? {}))
}

/** Returns the database's own words. */
export function serverMessageOf(error: unknown): string {
  return messageOf(driverErrorOf(error))
}

export function halves<Item>(items: readonly Item[]): [Item[], Item[]] {
  const middle = Math.ceil(items.length / 2)
  return [items.slice(0, middle), items.slice(middle)]
}

/**
 * Applies `change` to the ids. If the database refuses a row, the batch is halved until that row stands alone, and all
 * the others are changed, in their order. Returns the refused rows. Any other error is thrown.
 */
export async function skippingRefused(
  ids: readonly string[],
  change: (ids: readonly string[]) => Promise<unknown>,
): Promise<RefusedRow[]> {
  const [id] = ids
  if (id === undefined) return []
  try {
    await change(ids)
    return []
  } catch (error) {
    if (!isRowRefusal(error)) throw error
    if (ids.length === 1) return [{id, error}]
  }
  const [first, second] = halves(ids)
  return [...(await skippingRefused(first, change)), ...(await skippingRefused(second, change))]
}
