import {createHmac} from 'node:crypto'
import {unescape as unescapeUrl} from 'node:querystring'
import {checkOptionNames} from '../task/checks.js'
import type {RunningTask} from '../task/definition.js'
import {type Duration, formatDuration, parsePositiveDuration} from '../task/duration.js'
import {InvalidOptionError, NonRetryableError, RetryAfterError} from '../task/errors.js'
import {describeFailure} from '../task/failure.js'
import {clearTimer, setTimer} from '../task/host.js'
import {quote} from '../task/text.js'

export interface WebhookOptions {
  /** An http or https URL. A user and password in it are sent as Basic authorization. */
  url: string | URL
  /** A Standard Webhooks secret: base64, with or without the prefix `whsec_`. */
  secret: string
  /** The time limit for the whole request, at most 1h. Default: 15s. */
  timeout?: Duration
  /** Headers to send with every request. Default: none. */
  headers?: Record<string, string>
}

const MAX_TIMEOUT = 60 * 60 * 1000
/** How long `fetch` waits for an answer, whatever its signal allows. */
const FETCH_TIMEOUT = 5 * 60 * 1000
const MAX_RETRY_AFTER = 24 * 60 * 60 * 1000
const MAX_REPLY_BYTES = 16 * 1024
const MAX_EXCERPT = 300
const RESERVED_HEADERS = ['webhook-id', 'webhook-timestamp', 'webhook-signature', 'content-length']

/**
 * Returns a handler that POSTs the task's argument, exactly as stored, with a Standard Webhooks signature.
 *
 * @example
 * ```ts
 * import {defineTask, exponentialBackoff, webhook} from 'task-cli'
 *
 * export const orderCreated = defineTask({
 *   key: 'order-created',
 *   retryTimes: 10,
 *   retryInterval: exponentialBackoff(),
 *   handler: webhook({url: 'https://example.com/hooks/orders', secret: process.env.WEBHOOK_SECRET ?? ''}),
 * })
 * ```
 */
export function webhook(options: WebhookOptions): (argument: unknown, task: RunningTask) => Promise<{status: number}> {
  checkOptionNames(options, ['url', 'secret', 'timeout', 'headers'], 'webhook')
  const {url, headers, confidential} = checkEndpoint(options)
  const key = checkSecret(options.secret)
  const timeout = parsePositiveDuration(options.timeout ?? '15s', 'webhook timeout')
  if (timeout > MAX_TIMEOUT) throw new InvalidOptionError('webhook timeout must not be longer than 1h.')
  // A path or query is often the credential itself, so errors name only the origin.
  const subject = `The webhook at ${url.origin}`
  const secrets = [...confidential, key.toString('base64')]

  return async (_, task) => {
    task.signal.throwIfAborted()
    const body = task.argumentText ?? 'null'
    const request = new AbortController()
    const abort = (): void => request.abort()
    const timer = setTimer(abort, timeout)
    task.signal.addEventListener('abort', abort)
    try {
      const response = await fetch(url, {
        method: 'POST',
        headers: {...headers, ...sign(key, task.id, body)},
        body,
        redirect: 'manual',
        signal: request.signal,
        dispatcher: timeout > FETCH_TIMEOUT ? withoutTimeouts : undefined,
      }).catch((error: Error) => {
        task.signal.throwIfAborted()
        if (request.signal.aborted) throw new Error(`${subject} did not answer within ${formatDuration(timeout)}.`)
        throw new Error(
          `${subject} could not be reached: ${mask(describeFailure(error.cause ?? error).message, secrets)}`,
        )
      })
      const reply = await readStart(response)
      if (response.ok) return {status: response.status}
      throw statusError(subject, response, mask(reply, secrets))
    } finally {
      clearTimer(timer)
      task.signal.removeEventListener('abort', abort)
    }
  }
}

type Dispatcher = NonNullable<RequestInit['dispatcher']>

/**
 * Lifts `FETCH_TIMEOUT`, which only a dispatcher can do. The request still goes through the process's own dispatcher,
 * because the application may have set a proxy there. Node's `fetch` shares that one under a registered symbol.
 */
const withoutTimeouts = {
  dispatch(options, handler) {
    const version = Number.parseInt(process.versions.undici ?? '', 10) >= 8 ? 2 : 1
    const shared: Dispatcher = Reflect.get(globalThis, Symbol.for(`undici.globalDispatcher.${version}`))
    return shared.dispatch({...options, headersTimeout: 0, bodyTimeout: 0}, handler)
  },
} as Dispatcher

function sign(key: Buffer, id: string, body: string): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000))
  const signature = createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')
  return {'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${signature}`}
}

function statusError(subject: string, {status, headers}: Response, reply: string): Error {
  const answer = `${subject} answered HTTP ${status}`
  if (status < 400) return new NonRetryableError(`${answer}. Redirects are not followed: configure the final URL.`)
  const excerpt = reply.replace(/\s+/g, ' ').trim().slice(0, MAX_EXCERPT)
  const message = excerpt ? `${answer}: ${excerpt}` : `${answer}.`
  if (status < 500 && status !== 408 && status !== 429) return new NonRetryableError(message)
  const wait = parseRetryAfter(headers.get('retry-after') ?? '')
  return wait === null ? new Error(message) : Object.assign(new RetryAfterError(message, wait), {isMinimum: true})
}

/** Returns milliseconds, or null if the value is neither seconds nor an HTTP date. `Date.parse` accepts even `-5`. */
function parseRetryAfter(value: string): number | null {
  let wait = Number.NaN
  if (/^\d+$/.test(value)) wait = Number(value) * 1000
  else if (value.endsWith(' GMT')) wait = Date.parse(value) - Date.now()
  return Number.isNaN(wait) ? null : Math.min(Math.max(wait, 0), MAX_RETRY_AFTER)
}

/** Returns the start of the reply. A short reply is read to its end, which frees the connection for reuse. */
async function readStart(response: Response): Promise<string> {
  let start = Buffer.alloc(0)
  try {
    for await (const chunk of response.body ?? []) {
      start = Buffer.concat([start, chunk])
      if (start.length >= MAX_REPLY_BYTES) break
    }
  } catch {
    // The status has decided the outcome already.
  }
  return start.toString()
}

/** Masks credentials. Receivers echo the request ("Cannot POST /hooks/abc"), and errors are stored and logged. */
function mask(text: string, values: readonly string[]): string {
  return values.toSorted((a, b) => b.length - a.length).reduce((rest, value) => rest.replaceAll(value, '***'), text)
}

interface Endpoint {
  url: URL
  headers: Record<string, string>
  /** The strings to mask in errors. */
  confidential: string[]
}

function checkEndpoint(options: WebhookOptions): Endpoint {
  const url = URL.canParse(String(options.url)) ? new URL(options.url) : null
  if (!url || !['http:', 'https:'].includes(url.protocol)) {
    throw new InvalidOptionError('webhook url must be an http:// or https:// URL.')
  }
  const given = checkHeaders(options.headers ?? {})
  const login = [url.username, url.password].map((part) => unescapeUrl(part))
  if (login.some(Boolean)) {
    if (given.authorization) throw new InvalidOptionError('webhook takes a login in its url or a header, not both.')
    given.authorization = `Basic ${Buffer.from(login.join(':')).toString('base64')}`
  }
  const words = Object.values(given).flatMap((value) => value.split(' '))
  const parts = [...url.pathname.split('/'), ...url.searchParams.values(), ...words]
  // Hiding a short part, such as `v1`, would only garble the text.
  const confidential = [...login, ...parts.filter((part) => part.length >= 8), url.search].filter(Boolean)
  url.username = url.password = ''
  return {url, headers: {'content-type': 'application/json', 'user-agent': 'task-cli', ...given}, confidential}
}

function checkHeaders(given: Record<string, string>): Record<string, string> {
  if (Object.prototype.toString.call(given) !== '[object Object]') {
    throw new InvalidOptionError('webhook headers must be a plain object of names and values.')
  }
  const headers = new Headers()
  for (const [name, value] of Object.entries(given)) {
    const refuse = (cause: string): Error => new InvalidOptionError(`The webhook header ${quote(name)} ${cause}.`)
    if (RESERVED_HEADERS.includes(name.toLowerCase())) throw refuse('is set by task-cli')
    if (typeof value !== 'string') throw refuse('must have text as its value')
    try {
      headers.set(name, value)
    } catch {
      throw refuse('holds a character that HTTP does not allow')
    }
  }
  return Object.fromEntries(headers)
}

function checkSecret(secret: unknown): Buffer {
  const base64 = typeof secret === 'string' ? secret.trim().replace(/^whsec_/, '') : ''
  // Buffer.from skips characters that are not base64, so the key would differ from the receiver's.
  if (!/^[A-Za-z\d+/]{2,}={0,2}$/.test(base64)) {
    const cause = secret ? 'is not base64' : 'is missing'
    throw new InvalidOptionError(`webhook secret ${cause}. Make one with: echo whsec_$(openssl rand -base64 32)`)
  }
  return Buffer.from(base64, 'base64')
}
