import {context, propagation, ROOT_CONTEXT, type Span, SpanKind, SpanStatusCode, trace} from '@opentelemetry/api'
import type {Tracing} from '../task/context.js'
import {describeFailure} from '../task/failure.js'

/**
 * For the manager's `tracing` option, in the process that enqueues and in the one that works. Each attempt becomes
 * a span of the enqueuer's trace. It uses the SDK that the application registered, and does nothing without one.
 */
export function openTelemetry(): Tracing {
  return {
    inject() {
      const carrier: Record<string, string> = {}
      propagation.inject(context.active(), carrier)
      return Object.keys(carrier).length > 0 ? carrier : undefined
    },
    continue(carrier, task, attempt) {
      // From the root: whatever is active here belongs to the code that started the worker, not to this task.
      const parent = propagation.extract(ROOT_CONTEXT, carrier ?? {})
      const attributes = {
        'messaging.system': 'task-cli',
        'messaging.operation.name': 'process',
        'messaging.operation.type': 'process',
        'messaging.destination.name': task.key,
        'messaging.message.id': task.id,
        'task_cli.attempt': task.attempt,
      }
      return trace
        .getTracer('task-cli')
        .startActiveSpan(`process ${task.key}`, {kind: SpanKind.CONSUMER, attributes}, parent, async (span) => {
          try {
            return await attempt()
          } catch (error) {
            recordFailure(span, error)
            throw error
          } finally {
            span.end()
          }
        })
    },
  }
}

function recordFailure(span: Span, thrown: unknown): void {
  const failure = describeFailure(thrown)
  const type = errorTypeOf(thrown)
  span.setAttribute('error.type', type)
  span.recordException({...failure, name: type})
  span.setStatus({code: SpanStatusCode.ERROR, message: failure.message})
}

/** The conventions ask for a value with few variants, such as the class name, and for `_OTHER` if there is none. */
function errorTypeOf(thrown: unknown): string {
  try {
    const {name, constructor: type} = thrown as Error
    if (typeof name !== 'string') return '_OTHER'
    return (name === 'Error' && type !== Object && type.name) || name
  } catch {
    return '_OTHER'
  }
}
