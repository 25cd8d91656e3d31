/**
 * An index on a small part of the task table, so that a task pays only for the features that it uses. A database
 * without partial indexes has an index on a virtual column instead, which is null outside that part.
 *
 * `where` must repeat the index's condition in `schema/versions` to the letter, or the planner will not use the index.
 */
export interface PartialIndex {
  /** The name between the table's name and `_idx`. */
  name: string
  where: string
  firstColumn: string
  virtualColumn: string
}

/** The tasks that can be claimed, by key, rank and id. */
export const READY_INDEX: PartialIndex = {
  name: 'ready',
  // The case hides the status from the planner, which on stale statistics would sort the status index instead.
  where: "case when order_key is null or order_state = 'turn' then task_status end = 'initialized'",
  firstColumn: 'task_key',
  virtualColumn: 'ready_key',
}

/** The scheduled tasks, by due time. */
export const DUE_INDEX: PartialIndex = {
  name: 'due',
  where: "case when run_at is not null then task_status end = 'scheduled'",
  firstColumn: 'run_at',
  virtualColumn: 'due_at',
}

/** The rank of a task that is suspected of killing workers. Every other task's rank is its priority, negated. */
export const SUSPECT_RANK = -2_147_483_648

/** Claims take the lowest rank first. Ranks ascend because some servers have no descending index. */
export const RANK = `(case when suspect = 1 then ${SUSPECT_RANK} else -priority end)`

export function nameOfIndex(index: PartialIndex | string): string {
  return typeof index === 'string' ? index : index.name
}
