import {randomBytes} from 'node:crypto'
import {sql} from 'kysely'
import type {SqlContext} from '../database/dialect.js'
import {withIds} from '../database/fragments.js'
import {atomically, type DbOperation, execute, selectOne} from '../database/operation.js'
import {DatabaseError} from '../task/errors.js'
import {claimTasks, findHeads, LAST_RANK} from './claim.js'
import {insertTasks, type NewTask} from './insertion.js'
import {writeOutcomes} from './outcomes.js'
import {readStoredTasks} from './records.js'
import type {AbnormalThresholds} from './selection.js'
import {heartbeat, readWorkers, removeWorker} from './workers.js'

/** How far `doctor`'s test tasks got. It is filled in along the way, because a failed statement ends the trial. */
export interface TrialProgress {
  /** Completes "This role cannot …". */
  step: string
  /** The highest id in the table before the trial. */
  highestId?: bigint
  /** The id that the first test task got. */
  newId?: bigint
}

/** If the column was changed to a JSON type, it drops the extra space. If it was made shorter, it drops the end. */
const ARGUMENT = `{"b":1,  "a":"${'x'.repeat(300)}"}`
const UNTIMED = {usual: 0, exceptions: new Map()}
const THRESHOLDS: AbnormalThresholds = {waiting: UNTIMED, running: UNTIMED, exempt: sql`true`}

/** No worker has its key, and no other task shares it, so a trial touches no real task. */
export function newTrialTask(): NewTask {
  const key = `task-cli-doctor-${randomBytes(6).toString('hex')}`
  const unset = {context: null, extra: null, due: null, uniqueKey: null, orderKey: null, workerId: null}
  return {key, argument: ARGUMENT, priority: 0, ...unset}
}

/** Throws unless `isTrue`. A trigger or a policy can skip or change a row without an error. */
export function expectThat(isTrue: boolean, otherwise: string): void {
  if (!isTrue) throw new DatabaseError(`The database gave no error, but ${otherwise}.`)
}

/** Takes two tasks through their life with a worker's own statements. The caller must roll back. */
export function* tryTaskLife(db: SqlContext, task: NewTask, progress: TrialProgress): DbOperation<void> {
  const {dialect, tables} = db
  const {key} = task
  const read = (ids: string[]) => readStoredTasks(db, {thresholds: THRESHOLDS}, ids)
  progress.step = 'enqueue a task'
  yield* atomically()
  const top = yield* selectOne<{top: string | null}>(
    sql`select ${dialect.digits(sql`max(id)`)} as top from ${tables.tasks}`,
  )
  progress.highestId = BigInt(top?.top ?? 0)
  const [first] = yield* insertTasks(db, [task])
  expectThat(Boolean(first), 'it stored no row')
  progress.newId = BigInt(first ?? 0)
  const ids = [first ?? '', ...(yield* insertTasks(db, [{...task, argument: null, context: '{}'}]))]

  progress.step = 'read a task back'
  const [stored, second] = yield* read(ids)
  expectThat(second !== undefined, 'the new task is not there')
  expectThat(stored?.key === key && stored.argumentText === ARGUMENT, 'the key or the argument has changed')
  expectThat(stored?.status === 'initialized', `the new task is ${stored?.status}`)

  progress.step = 'register a worker'
  const worker = {id: key, host: 'doctor', pid: process.pid, keys: [key], poolSize: 1, lease: 60_000}
  // The second heartbeat is an update.
  yield* heartbeat(db, worker)
  yield* heartbeat(db, worker)
  expectThat(
    (yield* readWorkers(db)).some(({id, alive}) => id === key && alive),
    'the worker is not listed as alive',
  )

  progress.step = 'claim a task'
  const scan = {key, expiresAfter: null}
  const from = (yield* findHeads(db, [scan], false)).get(key)
  const request = {workerId: key, scans: from ? [{...scan, from}] : [], toRank: LAST_RANK, limit: 2, limitPerKey: 2}
  expectThat(from !== undefined && (yield* claimTasks(db, request)).length === 2, 'the claim missed a task')

  progress.step = 'finish a task'
  yield* writeOutcomes(db, key, [
    {id: ids[0] ?? '', attempt: 1, status: 'succeeded'},
    {id: ids[1] ?? '', attempt: 1, status: 'failed', error: 'A test', entry: {event: 'failed', attempt: 1}},
  ])
  expectThat((yield* read(ids)).map(({status}) => status).join() === 'succeeded,failed', 'the outcome was not stored')
  // A deferred check may look for the rows.
  if (dialect.probing.checkDeferred) {
    progress.step = 'commit a task'
    yield* dialect.probing.checkDeferred()
  }

  progress.step = 'delete a finished task'
  yield* execute(dialect.deleteById(tables, withIds(dialect, ids)))
  expectThat((yield* read(ids)).length === 0, 'the task is still there')
  progress.step = 'remove a worker'
  yield* removeWorker(db, key)
}

/** Returns whether text beyond ASCII comes back as it was written. The caller must roll back. */
export function* keepsUnicode(db: SqlContext, task: NewTask): DbOperation<boolean> {
  const argument = '"é я 語 😀"'
  yield* atomically()
  const ids = yield* insertTasks(db, [{...task, argument}])
  return (yield* readStoredTasks(db, {thresholds: THRESHOLDS}, ids))[0]?.argumentText === argument
}
