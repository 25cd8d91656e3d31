import {inspect} from 'node:util'
import {toStorable} from './text.js'

const MAX_MESSAGE = 2000
const MAX_STACK = 8000
const MAX_CAUSES = 5

/** The value that a handler threw, as text of limited length that every database can store. */
export interface Failure {
  /** The error's message, followed by the messages of its causes. It is cut to about 2,000 characters. */
  message: string
  /** The stack traces of the error and its causes, if there are any. It is cut to about 8,000 characters. */
  stack?: string
}

export function describeFailure(thrown: unknown): Failure {
  try {
    const chain = causeChain(thrown)
    const lengthPerError = (total: number): number => Math.floor(total / chain.length)
    const messages = chain.map((error) => toStorable(messageOf(error), lengthPerError(MAX_MESSAGE)))
    // An outer error often includes the message of its cause already. Do not repeat that message.
    const message = messages.reduce((outer, inner) => (outer.includes(inner) ? outer : `${outer}: ${inner}`))
    if (!chain.some(stackOf)) return {message}
    const stacks = chain.map((error, index) => traceOf(error, messages[index] ?? '', lengthPerError(MAX_STACK)))
    return {message, stack: stacks.join('\nCaused by: ')}
  } catch {
    return {message: 'The handler threw a value that cannot be read.'}
  }
}

function causeChain(thrown: unknown): unknown[] {
  const chain = [thrown]
  for (const error of chain) {
    if (!isErrorLike(error)) continue
    const inner = [error.cause, ...(Array.isArray(error.errors) ? error.errors.slice(0, MAX_CAUSES) : [])]
    for (const cause of inner) {
      if (cause !== undefined && !chain.includes(cause) && chain.length <= MAX_CAUSES) chain.push(cause)
    }
  }
  return chain
}

interface ErrorLike {
  message: string
  name?: unknown
  stack?: unknown
  cause?: unknown
  errors?: unknown
}

function isErrorLike(value: unknown): value is ErrorLike {
  return typeof (value as Partial<ErrorLike> | null | undefined)?.message === 'string'
}

function messageOf(value: unknown): string {
  if (isErrorLike(value)) return value.message || String(value.name ?? 'Error')
  if (typeof value === 'string' && value !== '') return value
  return `Thrown value: ${inspect(value, {depth: 3, breakLength: Number.POSITIVE_INFINITY, maxStringLength: 500})}`
}

function stackOf(value: unknown): string | undefined {
  return isErrorLike(value) && typeof value.stack === 'string' ? value.stack : undefined
}

/** The frames below the handler belong to the worker. They do not help the user, so they are removed. */
const WORKER_FRAMES = /\n +at (async )?(#callHandler|Executor\.run) \(.*$/s

/** A stack starts with the whole message. Shorten the message first, so that a long one leaves room for the frames. */
function traceOf(value: unknown, shortMessage: string, length: number): string {
  const stack = stackOf(value)?.replace(WORKER_FRAMES, '')
  if (stack === undefined) return shortMessage
  const {message} = value as ErrorLike
  return toStorable(message === '' ? stack : stack.replace(message, () => shortMessage), length)
}
