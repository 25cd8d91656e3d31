import {checkText, MAX_GROUP_KEY_LENGTH} from '../../../task/checks.js'
import {InvalidArgumentError} from '../../../task/errors.js'
import {groupKeyFor, type RunOptions} from '../../../task/run-options.js'
import {didYouMean, quote} from '../../../task/text.js'

/** Takes a unique or order key from a field of each argument. `customer.id` reaches into nested objects. */
export function keyFromField(field: string, flagName: string): (argument: unknown) => string {
  const steps = field.split('.')
  return (argument) => {
    const value = member(argument, field) ?? steps.reduce(member, argument)
    if (value === undefined) {
      const hint = didYouMean(field, Object.keys(typeof argument === 'object' ? (argument ?? {}) : {}))
      throw new InvalidArgumentError(`${flagName}: the field ${quote(field)} has no value. ${hint ?? ''}`.trimEnd())
    }
    // Fractions are refused, because two different ones may round to the same number.
    const key = typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : value
    return checkText(key, `${flagName}: the field ${quote(field)}`, MAX_GROUP_KEY_LENGTH)
  }
}

export function checkKeyFields(run: RunOptions, argument: unknown): void {
  groupKeyFor(run, 'uniqueKey', argument)
  groupKeyFor(run, 'orderKey', argument)
}

function member(value: unknown, name: string): unknown {
  const has = typeof value === 'object' && value !== null && Object.hasOwn(value, name)
  return has ? (value as Record<string, unknown>)[name] : undefined
}
