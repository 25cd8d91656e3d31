import {isDeepStrictEqual} from 'node:util'
import type {Sql} from '../../database/compile.js'
import type {Expressions, Value} from '../../database/expressions.js'
import type {OperationContext, Runtime} from '../../runtime/runtime.js'
import {type KeyControl, readKeyControls, writeKeyControl} from '../../store/key-controls.js'
import {checkKey, checkOptionNames} from '../../task/checks.js'
import type {RegisteredTask} from '../../task/definition.js'
import {
  checkConcurrency,
  checkRateLimit,
  effectiveLimits,
  isLimited,
  type Limits,
  NO_LIMITS,
  type RateLimit,
} from '../../task/limits.js'
import type {LimitOverrides} from '../../task/operation-options.js'
import type {KeyLimits} from '../../task/reports.js'

export async function getLimits({run}: OperationContext, key: string): Promise<KeyLimits> {
  checkKey(key)
  const {defined = NO_LIMITS, override = NO_LIMITS} = (await run(readKeyControls)).get(key) ?? {}
  return {key, ...effectiveLimits(defined, override), defined: {...defined}, override: {...override}}
}

export async function setLimits(context: OperationContext, key: string, overrides: LimitOverrides): Promise<KeyLimits> {
  checkOptionNames(overrides, ['concurrency', 'rateLimit'], 'setLimits')
  const {concurrency, rateLimit} = overrides
  const changes = {
    ...(concurrency !== undefined && {concurrency: checkConcurrency(concurrency)}),
    ...(rateLimit !== undefined && {rateLimit: checkRateLimit(rateLimit)}),
  }
  const before = await getLimits(context, key)
  const after = effectiveLimits(before.defined, {...before.override, ...changes})
  // After the last limit is lifted, the backlog does not count as abnormal for a while, as after a resume.
  const lifted = isLimited(before) && !isLimited(after) && {resumed_at: context.dialect.now}
  await context.run(writeKeyControl, key, {...limitValues(context.dialect, '', changes), ...lifted})
  context.wake({dueWork: true})
  return getLimits(context, key)
}

/** Returns whether the key's row has the definition's limits and expiry. */
export function areLimitsPublished(
  stored: KeyControl | undefined,
  {limits}: RegisteredTask,
  expiresAfter: number | null,
): boolean {
  return isDeepStrictEqual(stored?.defined ?? NO_LIMITS, limits) && (stored?.expiresAfter ?? null) === expiresAfter
}

/** Stores a definition's limits and expiry. Commands have no definitions, and read them from there. */
export async function publishLimits(
  {store}: Runtime,
  {key, limits}: RegisteredTask,
  expiresAfter: number | null,
): Promise<void> {
  const expiry = {expires_after: store.dialect.value(expiresAfter, 'integer')}
  await store.runAsWorker(writeKeyControl, key, {...limitValues(store.dialect, 'defined_', limits), ...expiry})
}

function limitValues(
  dialect: Expressions,
  prefix: string,
  {concurrency, rateLimit}: Partial<Limits>,
): Record<string, Sql> {
  const values: Record<string, Value> = {
    ...(concurrency !== undefined && {concurrency}),
    ...(rateLimit !== undefined && rateColumns(rateLimit)),
  }
  return Object.fromEntries(
    Object.entries(values).map(([column, value]) => [prefix + column, dialect.value(value, 'integer')]),
  )
}

function rateColumns(rateLimit: RateLimit<number> | null): Record<string, Value> {
  return {rate_limit: rateLimit?.limit ?? null, rate_interval: rateLimit?.interval ?? null}
}
