import {sql} from 'kysely'
import type {Sql} from '../database/compile.js'
import type {Insertion, SqlContext} from '../database/dialect.js'
import type {Rowset, Value, ValueType} from '../database/expressions.js'
import {reasonOf} from '../database/faults.js'
import {atomically, type DbOperation} from '../database/operation.js'
import type {Due} from '../task/run-options.js'
import {initialStatus} from './transitions.js'

export interface NewTask {
  key: string
  argument: string | null
  context: string | null
  /** JSON for the `extra` column; null for the usual `{}`. */
  extra: string | null
  priority: number
  due: Due
  uniqueKey: string | null
  orderKey: string | null
  orderState?: string
  /** If a worker has reserved a slot for the task, its id. The task is then inserted as running. */
  workerId: string | null
}

export interface Inserted {
  id: string
  /** False if nothing was inserted, because the task with this `id` already does the same work. */
  created: boolean
}

const MAX_ROWS = 2000
/** Even in hexadecimal, this fits a server's default packet. A larger task gets a statement of its own. */
const MAX_CHARACTERS = 1_000_000

export function sizeOf(task: NewTask): number {
  return (task.argument?.length ?? 0) + (task.context?.length ?? 0) + MAX_CHARACTERS / MAX_ROWS
}

export const STATEMENT_SIZE = MAX_CHARACTERS

/** Inserts all tasks or none, and returns their ids in the same order. */
export function* insertTasks(db: SqlContext, tasks: readonly NewTask[]): DbOperation<string[]> {
  const groups = [...intoStatements(tasks)]
  if (groups.length > 1) yield* atomically()
  const ids: string[] = []
  for (const group of groups) for (const id of yield* insertGroup(db, group)) ids.push(id)
  return ids
}

/** If the server's packet is smaller than usual, the group is halved until it fits. */
function* insertGroup(db: SqlContext, group: readonly NewTask[]): DbOperation<string[]> {
  try {
    return yield* db.dialect.insert(db, planInsertion(db, group))
  } catch (error) {
    if (group.length === 1 || reasonOf(error) !== 'too-large') throw error
  }
  yield* atomically()
  const half = group.length >> 1
  return [...(yield* insertGroup(db, group.slice(0, half))), ...(yield* insertGroup(db, group.slice(half)))]
}

function* intoStatements(tasks: readonly NewTask[]): Generator<NewTask[]> {
  let group: NewTask[] = []
  let size = 0
  for (const task of tasks) {
    const taken = sizeOf(task)
    if (size + taken > STATEMENT_SIZE && group.length > 0) {
      yield group
      group = []
      size = 0
    }
    group.push(task)
    size += taken
  }
  if (group.length > 0) yield group
}

type Expression = (varying: (name: string) => Sql) => Sql

export function planInsertion({dialect, clock}: SqlContext, tasks: readonly NewTask[]): Insertion {
  const varying: Record<string, Rowset[string]> = {}
  const head = tasks[0] as NewTask
  /** Returns undefined if every row has the value `usual`, which is the column's default. */
  const field = (
    name: string,
    type: ValueType,
    usual: Value | undefined,
    read: (task: NewTask) => Value,
  ): Expression | undefined => {
    const first = read(head)
    const same = tasks.length === 1 || (name !== 'argument' && tasks.every((task) => read(task) === first))
    if (same) return first === usual ? undefined : () => dialect.value(first, type)
    varying[`new_${name}`] = {type, values: tasks.map(read)}
    return (named) => named(`new_${name}`)
  }
  const status = field('status', 'text', undefined, initialStatus) as Expression
  const worker = field('worker', 'text', null, (task) => task.workerId)
  const after = field('after', 'integer', null, ({due}) => (due && 'after' in due ? due.after : null))
  const at = field('at', 'integer', null, ({due}) => (due && 'at' in due ? due.at : null))
  const runAt: Expression = (named) =>
    sql`coalesce(${dialect.fromNow(after?.(named) ?? dialect.value(null, 'integer'))}, ${dialect.fromMillis(at?.(named) ?? dialect.value(null, 'integer'))})`
  const columns: Record<string, Expression | undefined> = {
    task_key: field('key', 'text', undefined, (task) => task.key),
    task_status: at
      ? (named) => sql`case when ${runAt(named)} <= ${dialect.now} then 'initialized' else ${status(named)} end`
      : status,
    argument: field('argument', 'text', null, (task) => task.argument),
    context: field('context', 'text', null, (task) => task.context),
    // A table of GTA's has no usable default for these three.
    extra: field('extra', 'text', undefined, (task) => task.extra ?? '{}'),
    created_at: () => clock.now,
    updated_at: () => clock.now,
    priority: field('priority', 'integer', 0, (task) => task.priority),
    run_at: (after || at) && runAt,
    unique_key: field('unique_key', 'text', null, (task) => task.uniqueKey),
    order_key: field('order_key', 'text', null, (task) => task.orderKey),
    order_state: field('order_state', 'text', null, (task) => task.orderState ?? null),
    worker_id: worker,
    attempts: field('attempts', 'integer', 0, (task) => (task.workerId === null ? 0 : 1)),
    started_at: worker && ((named) => sql`case when ${worker(named)} is not null then ${dialect.now} end`),
  }
  const written = Object.entries(columns).filter((entry): entry is [string, Expression] => entry[1] !== undefined)
  return {
    count: tasks.length,
    first: head,
    columns: sql.raw(written.map(([name]) => name).join(', ')),
    varying,
    expressions: (named) => sql.join(written.map(([, expression]) => expression(named))),
  }
}
