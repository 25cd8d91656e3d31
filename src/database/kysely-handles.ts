import {CompiledQuery, type Kysely} from 'kysely'
import type {Query} from './connection.js'
import {fromDriverResult} from './result.js'

/** Checks for a method and not with `instanceof`, because the application may have its own copy of Kysely. */
export function isKysely(value: unknown): value is Kysely<unknown> {
  return typeof (value as Partial<Kysely<unknown>> | null | undefined)?.withoutPlugins === 'function'
}

/** Sends statements past the instance's plugins, which would rename our columns or parse our JSON. */
export function queryThrough(kysely: Kysely<unknown>): Query {
  const bare = kysely.withoutPlugins()
  return async (statement) =>
    fromDriverResult(await bare.executeQuery(CompiledQuery.raw(statement.sql, [...statement.parameters])))
}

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

/** Returns the handle that `handle` was made from, or `handle` if it is an original. */
export function originOf(handle: object): object {
  return origins.get(handle) ?? handle
}
