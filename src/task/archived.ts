import {
  checkDate,
  checkId,
  checkInteger,
  checkText,
  MAX_GROUP_KEY_LENGTH,
  MAX_INTEGER,
  MAX_KEY_LENGTH,
} from './checks.js'
import {InvalidArgumentError} from './errors.js'
import {encodeJson} from './json.js'
import type {HistoryEntry, StoredTask} from './record.js'
import {FINISHED_STATUSES} from './status.js'
import {isStorable, quote} from './text.js'

/** The part of a finished task that is stored, rather than worked out when the task is read. */
export type ArchivedTask = Omit<StoredTask, 'argument' | 'result' | 'abnormal' | 'workerId' | 'cancelling'>

/** New tasks get ids above every restored id, so a higher one would leave them too few. */
const HIGHEST_ID = 2n ** 63n - 2n ** 32n
/** The most that a MySQL column holds. */
const MAX_TEXT_BYTES = 2 ** 24 - 1
const MAX_GROUP_LENGTH = 64
const ISO_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/

/** Checks a task as `purge` gives it to `archive`, or as it is after a round trip through JSON. */
export function checkArchivedTask(given: unknown): ArchivedTask {
  if (!isObject(given) || !Array.isArray(given.history) || !('argument' in given || 'argumentText' in given)) {
    throw new InvalidArgumentError('This is not an archived task, which has an id, an argument and a history.')
  }
  const optional = <T>(name: string, check: (value: unknown, name: string) => T): T | null =>
    given[name] == null ? null : check(given[name], name)
  const json = (name: string): string | null =>
    given[`${name}Text`] === undefined ? optional(name, encodeJson) : optional(`${name}Text`, checkStored)
  const groupKey = (value: unknown, name: string): string => checkText(value, name, MAX_GROUP_KEY_LENGTH)
  const id = checkId(given.id as string)
  if (id === '0' || BigInt(id) > HIGHEST_ID) throw new InvalidArgumentError(`The id must be from 1 to ${HIGHEST_ID}.`)
  const status = FINISHED_STATUSES.find((finished) => finished === given.status)
  if (!status) {
    throw new InvalidArgumentError(`status must be one of ${FINISHED_STATUSES.join(', ')}, not ${quote(given.status)}.`)
  }
  return {
    id,
    key: checkText(given.key, 'key', MAX_KEY_LENGTH),
    status,
    argumentText: json('argument'),
    resultText: json('result'),
    context: optional('context', checkStored),
    priority: checkInteger(given.priority, 'priority', -MAX_INTEGER - 1),
    attempts: checkInteger(given.attempts, 'attempts', 0),
    retries: checkInteger(given.retries, 'retries', 0),
    lastError: optional('lastError', checkStored),
    errorGroup: optional('errorGroup', (value, name) => checkText(value, name, MAX_GROUP_LENGTH)),
    uniqueKey: optional('uniqueKey', groupKey),
    orderKey: optional('orderKey', groupKey),
    runAt: optional('runAt', checkTime),
    startedAt: optional('startedAt', checkTime),
    createdAt: checkTime(given.createdAt, 'createdAt'),
    updatedAt: checkTime(given.updatedAt, 'updatedAt'),
    history: given.history.map(checkEntry),
  }
}

/** An id alone does not name a task, because two queues give out the same ids. */
export function identityOf({id, key, createdAt}: ArchivedTask): string {
  return `${id} ${createdAt.getTime()} ${key}`
}

function checkStored(value: unknown, name: string): string {
  if (typeof value !== 'string') throw new InvalidArgumentError(`${name} must be text, not ${quote(value)}.`)
  if (!isStorable(value)) throw new InvalidArgumentError(`${name} holds a NUL or a lone surrogate.`)
  if (Buffer.byteLength(value) > MAX_TEXT_BYTES) throw new InvalidArgumentError(`${name} is larger than 16 MiB.`)
  return value
}

function checkTime(value: unknown, name: string): Date {
  if (typeof value !== 'string') return checkDate(value, name)
  if (ISO_TIME.test(value)) return checkDate(new Date(value), name)
  throw new InvalidArgumentError(`${name} must be a time such as 2025-03-31T14:30:00.000Z, not ${quote(value)}.`)
}

function checkEntry(entry: unknown): HistoryEntry {
  const isFlat = isObject(entry) && Object.entries(entry).every(([name, value]) => name === 'at' || !isObject(value))
  if (!isFlat || typeof entry.event !== 'string')
    throw new InvalidArgumentError('history holds something that is no event.')
  return {...entry, at: checkTime(entry.at, "An event's time")} as HistoryEntry
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null
}
