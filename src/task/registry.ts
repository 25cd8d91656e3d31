import {checkDefinition, type RegisteredTask, type TaskDefinition} from './definition.js'
import {InvalidOptionError} from './errors.js'
import {quote} from './text.js'

/** The tasks that one manager has handlers for. A task is never removed. */
export class Registry {
  readonly #tasks = new Map<string, RegisteredTask>()

  /** Adds all the definitions, or none if one is invalid. */
  add(definitions: readonly TaskDefinition[]): void {
    const added = new Map<string, RegisteredTask>()
    for (const task of definitions.map(checkDefinition)) {
      if (this.#tasks.has(task.key) || added.has(task.key)) {
        throw new InvalidOptionError(`The task key ${quote(task.key)} is registered twice.`)
      }
      added.set(task.key, task)
    }
    for (const [key, task] of added) this.#tasks.set(key, task)
  }

  get(key: string): RegisteredTask | undefined {
    return this.#tasks.get(key)
  }

  get all(): RegisteredTask[] {
    return [...this.#tasks.values()]
  }

  get size(): number {
    return this.#tasks.size
  }
}
