import {InvalidArgumentError} from './errors.js'
import {checkSize, encodeJson, readJson} from './json.js'
import {isStorable} from './text.js'

/** Carries the caller's context (a request id, a tenant, a user) to the handler, as text. */
export interface ContextMarshaler {
  /**
   * Returns the text to store, or null or undefined to store nothing. It is called on every enqueue, in the caller's
   * async context, with the `context` option or `undefined`.
   */
  marshal(context: unknown): string | null | undefined
  /** Returns the value of `task.context`. It is called before the handler, if a context was stored. */
  unmarshal(text: string): unknown
}

export const jsonMarshaler: ContextMarshaler = {
  marshal: (context) => encodeJson(context, 'The context'),
  // Another program may have written a context that is not JSON; the handler then gets the text.
  unmarshal: readJson,
}

export function marshalContext(marshaler: ContextMarshaler, context: unknown): string | null {
  const text = marshaler.marshal(context) ?? null
  if (text === null) return null
  if (typeof text !== 'string' || !isStorable(text)) {
    throw new InvalidArgumentError('contextMarshaler.marshal must return text without NUL or lone surrogates.')
  }
  checkSize(text, 'The context')
  return text
}

/** Carries a trace from the enqueuer to the handler, separately from the context. See `task-cli/opentelemetry`. */
export interface Tracing {
  /** Returns the trace headers to store. It is called on every enqueue, in the caller's async context. */
  inject(): Record<string, string> | undefined
  /** Runs one attempt inside the trace that `inject` captured. `attempt` rejects if the attempt fails or times out. */
  continue(
    carrier: Record<string, string> | undefined,
    task: {id: string; key: string; attempt: number},
    attempt: () => Promise<unknown>,
  ): Promise<unknown>
}
