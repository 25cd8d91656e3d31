import {compareIds} from '../database/fragments.js'
import type {ClaimedTask} from '../store/claim.js'
import type {Attempt} from './attempt.js'

const NONE: readonly Attempt[] = []

/**
 * An outcome is fenced by its task's id, its attempt and its worker. If the table is emptied, recreated or restored, a
 * new task can have the same three. Only the worker itself can then tell the old attempt from the new one.
 */
export class ReusedIds {
  #highest = ''

  /** Returns the held attempts that have the same id and number as one of the tasks that are about to start. */
  findReplaced(tasks: readonly ClaimedTask[], held: readonly Attempt[]): readonly Attempt[] {
    const before = this.#highest
    // Ids mostly rise, and one that is higher than all before it needs no search.
    let earlier: Map<string, number> | undefined
    for (const {id, attempt} of tasks) {
      if (compareIds(id, this.#highest) > 0) this.#highest = id
      else if (compareIds(id, before) <= 0) earlier = (earlier ?? new Map()).set(id, attempt)
    }
    return earlier ? held.filter(({row}) => earlier.get(row.id) === row.attempt) : NONE
  }
}
