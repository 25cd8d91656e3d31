import {InvalidOptionError} from './errors.js'
import type {Failure} from './failure.js'
import {isPromise} from './host.js'
import type {TaskRecord} from './record.js'
import {didYouMean, quote} from './text.js'

/** The attempt that an event is about. */
export interface AttemptEvent {
  /** The task's id. */
  id: string
  /** The task's key. */
  key: string
  /** The attempt's number, from 1. */
  attempt: number
}

/** An attempt that has ended. */
export interface OutcomeEvent extends AttemptEvent {
  /** How long the handler ran, in milliseconds. */
  duration: number
}

/** The events of this manager's own worker, by name. An outcome's event is emitted after the outcome is committed. */
export interface TaskEvents {
  /** A handler has started. */
  started: AttemptEvent
  /** The task succeeded. `result` is the handler's result. */
  succeeded: OutcomeEvent & {result: unknown}
  /** The attempt failed and a retry is scheduled, `delay` milliseconds away. */
  retrying: OutcomeEvent & {error: Failure; delay: number}
  /** The attempt failed and no retry is left. */
  failed: OutcomeEvent & {error: Failure}
  /** The handler called `task.snooze`. The task runs again in `delay` milliseconds. */
  snoozed: OutcomeEvent & {delay: number}
  /** The task was cancelled while it ran. */
  cancelled: OutcomeEvent
  /** The task went back to the queue and used no retry, because the manager stopped or the database was unavailable. */
  released: OutcomeEvent
  /** The attempt was no longer current, so its outcome was refused. */
  stale: OutcomeEvent
  /** This worker rescued the task from the dead worker `workerId`. `status` is the task's new status. */
  rescued: AttemptEvent & {workerId: string; status: 'initialized' | 'failed' | 'cancelled'}
  /** This worker ran the abnormal check, and found these tasks. */
  abnormal: {tasks: TaskRecord[]}
  /** Background work failed, or the database refused a row, and it will be tried again. `during` names the work. */
  error: {error: unknown; during: string}
}

type Listener<Name extends keyof TaskEvents> = (event: TaskEvents[Name]) => unknown

/**
 * An event emitter. Unlike in Node's, a listener that throws or rejects affects neither the worker nor other listeners.
 */
export class Events {
  readonly #listeners: {[Name in keyof TaskEvents]: Array<Listener<Name>>} = {
    started: [],
    succeeded: [],
    retrying: [],
    failed: [],
    snoozed: [],
    cancelled: [],
    released: [],
    stale: [],
    rescued: [],
    abnormal: [],
    error: [],
  }

  constructor(private readonly onListenerError: (error: unknown, name: string) => void) {}

  on<Name extends keyof TaskEvents>(name: Name, listener: Listener<Name>): () => void {
    const names = Object.keys(this.#listeners)
    if (!names.includes(name)) {
      const hint = didYouMean(String(name), names) ?? `There are ${names.join(', ')}.`
      throw new InvalidOptionError(`There is no event ${quote(name)}. ${hint}`)
    }
    if (typeof listener !== 'function') throw new InvalidOptionError('The listener must be a function.')
    const listeners = this.#listeners as {[Only in Name]: Array<Listener<Name>>}
    listeners[name] = [...listeners[name], listener]
    return () => {
      listeners[name] = listeners[name].filter((other) => other !== listener)
    }
  }

  hasListeners(name: keyof TaskEvents): boolean {
    return this.#listeners[name].length > 0
  }

  emit<Name extends keyof TaskEvents>(name: Name, event: TaskEvents[Name]): void {
    for (const listener of this.#listeners[name]) {
      try {
        const returned = listener(event)
        if (isPromise(returned)) returned.catch((error) => this.onListenerError(error, name))
      } catch (error) {
        this.onListenerError(error, name)
      }
    }
  }
}
