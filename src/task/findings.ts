import type {Finding} from './reports.js'

/** A transaction that has been open for longer than this many seconds is worth naming. */
export const LONG_TRANSACTION_SECONDS = 60

export function ok(check: string, message: string): Finding {
  return {check, level: 'ok', message}
}

export function warning(check: string, message: string, remedy: string): Finding {
  return {check, level: 'warning', message, remedy}
}

export function problem(check: string, message: string, remedy: string): Finding {
  return {check, level: 'problem', message, remedy}
}

/** Returns the faults that one check found, or one `ok` finding if it found none. */
export function orOk(faults: Array<Finding | false>, check: string, message: string): Finding[] {
  const found = faults.filter((fault) => fault !== false)
  return found.length > 0 ? found : [ok(check, message)]
}

/** Returns a command that ends in a task key, written so that a POSIX shell passes the key on unchanged. */
export function commandFor(command: string, key: string): string {
  if (/^\w[\w.:/-]*$/.test(key)) return `task-cli ${command} ${key}`
  const hex = (text: string): string => Buffer.from(text).toString('hex').replace(/../g, '\\x$&')
  const word = /[\p{C}\p{Zl}\p{Zp}]/u.test(key) ? `$'${hex(key)}'` : `'${key.replaceAll("'", "'\\''")}'`
  return `task-cli ${command} -- ${word}`
}

/** Returns words such as "1 task" or "1,200 tasks". */
export function countOf(number: number, noun: string): string {
  return `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`
}
