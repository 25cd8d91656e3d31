import type {Kysely} from 'kysely'
import {isKysely} from './application-database.js'

/** Kysely's methods that give another handle on the same transaction. Those with a `$` came with 0.29. */
const DERIVERS = [
  'withPlugin',
  'withoutPlugins',
  'withSchema',
  'withTables',
  '$extendTables',
  '$omitTables',
  '$pickTables',
]

const origins = new WeakMap<object, object>()

/** Notes every handle that is made from `tx`, since Kysely has no way to ask whether two share a transaction. */
export function followDerived(tx: Kysely<unknown>, origin: object = tx): void {
  const methods = tx as unknown as Record<string, ((...parameters: unknown[]) => unknown) | undefined>
  for (const name of DERIVERS) {
    const derive = methods[name]
    if (!derive) continue
    methods[name] = (...parameters) => {
      const derived = derive.apply(tx, parameters)
      if (isKysely(derived) && derived !== tx) {
        origins.set(derived, origin)
        followDerived(derived, origin)
      }
      return derived
    }
  }
}

/** The handle that this one was made from, or else itself. */
export function originOf(handle: object): object {
  return origins.get(handle) ?? handle
}
