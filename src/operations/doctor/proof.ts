// The `proof` and `ids` checks. Test tasks go through their whole life in a transaction that is rolled back.
import {DRIVERS} from '../../database/drivers.js'
import type {IdSource} from '../../database/probing.js'
import {tryFeatures} from '../../features/when-explaining.js'
import {within} from '../../runtime/timing.js'
import {keepsUnicode, newTrialTask, type TrialProgress, tryTaskLife} from '../../store/trial.js'
import {ok, orOk, problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {messageOf} from '../../task/text.js'
import {diagnoseLock} from './access.js'
import {type CheckRunner, TABLE_ROLES} from './check-runner.js'

const WRITE_LOCK_WAIT = 5000
const PASSED =
  'As this role, a test task was enqueued, read back, claimed and finished, and then rolled back. ' +
  'That says nothing of other roles, or of your handlers.'
const FAILED_REMEDY =
  'Mend the other findings. If none explains it, undo what was changed in the tables since they were migrated.'

export async function diagnoseWithTestTasks(runner: CheckRunner): Promise<Finding[]> {
  const {context, probing, store} = runner
  const {findNonTransactional} = probing
  const unsafe = findNonTransactional ? await context.run(({tables}) => findNonTransactional(tables, TABLE_ROLES)) : []
  if (unsafe.length > 0) {
    return unsafe.map(({description, removal}) =>
      problem('proof', `${description}, which cannot roll back. So no test task was tried.`, `Run: ${removal}`),
    )
  }
  if (!(await isWriteLockFree(runner)))
    return diagnoseLock(runner, 'proof', 'No task can be written: the database is locked')
  const task = newTrialTask()
  const progress: TrialProgress = {step: 'enqueue a task'}
  const failure = await context
    .run(function* (db) {
      yield* tryTaskLife(db, task, progress)
      yield* tryFeatures(db, task, progress)
    })
    .then(
      () => undefined,
      (error: unknown) => ({message: messageOf(error), cause: runner.causeOf(error)}),
    )
  const subject = `This role cannot ${progress.step}`
  if (failure?.cause === 'locked') return diagnoseLock(runner, 'proof', `${subject}: a table is locked`)
  const source = await context.run(({tables}) => probing.describeIds(tables)).catch(() => undefined)
  const ids = source
    ? diagnoseIds(
        source,
        progress,
        progress.newId === undefined || failure?.cause === 'ids-used-up' ? failure?.cause : undefined,
      )
    : [warning('ids', `doctor cannot see where the ids of ${store.tables.name} come from.`, 'Mend the other findings.')]
  if (failure)
    return [
      problem('proof', `${subject}. ${failure.message}`, FAILED_REMEDY),
      ...ids.filter(({level}) => level !== 'ok'),
    ]
  const isUnicode = await context.run(keepsUnicode, task).catch(() => false)
  const remedy = 'Move the queue to a database and columns in UTF-8 (utf8mb4 on MySQL).'
  const lossy = warning('proof', 'An argument with other scripts or emoji is refused or changed.', remedy)
  return [ok('proof', PASSED), ...(isUnicode ? [] : [lossy]), ...ids]
}

/**
 * A pooled connection would wait half a minute for the write lock. So this tries with a connection that it can close.
 */
async function isWriteLockFree({store, isInTransaction}: CheckRunner): Promise<boolean> {
  const {dialect, database} = store
  const {target} = database
  if (!dialect.hasOneWriter || !target || isInTransaction) return true
  const connection = await DRIVERS[target.kind].connector(target)({role: 'operator', idleLimit: 0, create: false})
  const begin = async (): Promise<unknown> => connection.query({sql: dialect.transactions.beginOwn(), parameters: []})
  try {
    // Any other error will come again in the trial, which reports it.
    return await within(WRITE_LOCK_WAIT, begin().then(ignore, ignore))
  } finally {
    connection.close()
  }
}

function ignore(): void {}

/** Checks the id that the test task got, or the reason why it got none. That needs no right to read the sequence. */
function diagnoseIds(source: IdSource, {highestId = 0n, newId}: TrialProgress, cause: string | undefined): Finding[] {
  const {name, limit, last = 0n, widening, reset, defect} = source
  if (defect?.isFatal) return [problem('ids', defect.description, `As the owner, run: ${defect.removal}`)]
  const isNearLimit = (id: bigint): boolean => id > (limit / 10n) * 9n
  const used = [highestId, newId ?? 0n, last].reduce((most, id) => (id > most ? id : most))
  const isUsedUp = cause === 'ids-used-up' || used >= limit
  if (isUsedUp || isNearLimit(used)) {
    const first = !widening && isNearLimit(highestId) ? `Delete the tasks with ids near ${highestId}. Then, as` : 'As'
    const remedy = `${first} the owner, run: ${widening ?? reset}`
    if (isUsedUp) return [problem('ids', `The ${name} is used up, so enqueues fail.`, remedy)]
    return [warning('ids', `The ${name} is nearly used up, at ${used} of ${limit}.`, remedy)]
  }
  // With a cache, a lower id does not mean that the sequence is behind.
  const isBehind = cause === 'ids-repeat' || (!defect && newId !== undefined && newId <= highestId)
  const behind = `The ${name} is behind the highest id, ${highestId}, as after a copy of the rows alone. Enqueues fail at each id that is taken.`
  return orOk(
    [
      isBehind && problem('ids', behind, `As the owner, run: ${reset}`),
      defect !== undefined && warning('ids', defect.description, `As the owner, run: ${defect.removal}`),
    ],
    'ids',
    'New tasks get new ids, and plenty are left.',
  )
}
