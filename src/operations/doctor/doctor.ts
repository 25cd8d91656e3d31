import {readNow} from '../../database/fragments.js'
import {diagnoseBacklog, diagnoseJobs, diagnoseRows} from '../../features/when-explaining.js'
import type {OperationContext} from '../../runtime/runtime.js'
import {VERSIONS} from '../../schema/versions/list.js'
import {countWorkersFor, readQueueState} from '../../store/queue-state.js'
import {findOrphans} from '../../store/running-rows.js'
import {countMalformedRows, readTimeAheadOfClock} from '../../store/statistics.js'
import type {Store} from '../../store/store.js'
import {formatDuration} from '../../task/duration.js'
import {hasCode} from '../../task/errors.js'
import {countOf, ok, orOk, problem, warning} from '../../task/findings.js'
import {wallClockNow} from '../../task/host.js'
import type {Finding, SchemaState} from '../../task/reports.js'
import {TASK_STATUSES} from '../../task/status.js'
import {messageOf, quote} from '../../task/text.js'
import {countTasks} from '../inspect.js'
import {checkSchema} from '../migrations.js'
import {backlog} from '../status.js'
import {diagnoseAccess} from './access.js'
import {CheckRunner} from './check-runner.js'
import {diagnoseCleanUp} from './clean-up.js'
import {diagnoseProgress} from './progress.js'
import {diagnoseWithTestTasks} from './proof.js'
import {diagnoseAdditions, diagnoseIndexes} from './structure.js'
import {diagnoseUrl} from './url.js'

const TOLERATED_SKEW = 5000
/** Every time zone but UTC differs from UTC by more than this. A larger gap suggests that a writer uses local time. */
const SMALLEST_OFFSET = 10 * 60_000

type Check = (context: OperationContext, store: Store, runner: CheckRunner) => Promise<Finding[]>

/** Examines the queue, and rolls back all that it writes. A fault of the database is a finding, not an error. */
export async function doctor(caller: OperationContext, store: Store): Promise<Finding[]> {
  const runner = new CheckRunner(caller, store)
  const {context} = runner
  const connected = ok('connection', `Connected to the database ${store.database.description}.`)
  try {
    store.forgetSchema()
    await context.run(function* () {})
  } catch (error) {
    if (hasCode(error, 'INVALID_OPTION')) throw error
    const message = messageOf(error)
    if (hasCode(error, 'INCOMPATIBLE_SCHEMA'))
      return [connected, problem('schema', message, 'Upgrade task-cli, or name another table.')]
    // Tables that this role may not see look as if they were missing.
    const mayBeHidden = hasCode(error, 'NOT_MIGRATED') || runner.causeOf(error) !== undefined
    const causes = mayBeHidden ? await diagnoseAccess(runner).catch(() => []) : []
    const fault = message.replace(/ Run: .*$/, '')
    if (causes.length > 0)
      return [connected, problem('schema', fault, 'Mend the findings below, then run doctor again.'), ...causes]
    if (hasCode(error, 'NOT_MIGRATED')) return [problem('schema', fault, 'Run: task-cli migrate')]
    return [problem('connection', message, 'Check the database URL, the server and the rights of the user.')]
  }
  const findings = [connected, ...describeVersion(await checkSchema(store))]
  for (const [name, check] of Object.entries(CHECKS)) {
    try {
      findings.push(...(await check(context, store, runner)))
    } catch (error) {
      findings.push(
        warning(
          name,
          `This check could not run: ${messageOf(error)}`,
          'Mend the other findings, then run doctor again.',
        ),
      )
    }
  }
  return findings
}

function describeVersion({version}: SchemaState): Finding[] {
  const pending = VERSIONS.slice(version).map(({number, adds}) =>
    warning('schema', `Schema version ${number} is pending. It adds ${adds}.`, 'Run: task-cli migrate'),
  )
  return orOk(pending, 'schema', `The schema is at version ${version}, the latest.`)
}

/** The checks by name, in the order in which they run. A new check is a function in this folder and a line here. */
const CHECKS: Record<string, Check> = {
  url: diagnoseUrl,

  indexes: async (_, store, runner) => diagnoseIndexes(runner, (await checkSchema(store)).version),

  access: async (_, __, runner) => orOk(await diagnoseAccess(runner), 'access', 'This role may use every table.'),

  proof: (_, __, runner) => diagnoseWithTestTasks(runner),

  additions: (_, __, runner) => diagnoseAdditions(runner),

  async workers(context) {
    const state = await context.run(readQueueState)
    const {workers} = state
    const live = workers.filter(({alive}) => alive)
    const waiting = (await backlog(context)).filter(({initialized, scheduled}) => initialized + scheduled > 0)
    const faults = waiting.map(({key, initialized, scheduled}) => {
      const tasks = `${quote(key)} has ${countOf(initialized + scheduled, 'waiting task')}`
      const byFeature = diagnoseBacklog(state, key, tasks)
      if (byFeature) return byFeature
      const remedy =
        'Start a worker that has this key (task-cli worker start), or cancel the tasks if the key is a mistake.'
      const report = initialized > 0 ? problem : warning
      return (
        countWorkersFor(workers, key) === 0 &&
        report('workers', `${tasks}, and no live worker has its handler.`, remedy)
      )
    })
    const runningRows = await context.run(findOrphans)
    const orphans = problem(
      'orphans',
      `${countOf(runningRows.length, 'running task')} belong${runningRows.length === 1 ? 's' : ''} to a dead worker.`,
      'Any live worker rescues them within a lease. Start one, or see: task-cli inspect abnormal',
    )
    return [
      ...orOk(faults, 'workers', `${countOf(live.length, 'live worker')}; no task waits without one.`),
      ...orOk([runningRows.length > 0 && orphans], 'orphans', 'No task belongs to a dead worker.'),
    ]
  },

  progress: (_, __, runner) => diagnoseProgress(runner),

  async tasks(context) {
    const [failed, abnormal] = [
      await countTasks(context, {status: 'failed'}),
      await countTasks(context, {abnormal: true}),
    ]
    const faults = [
      failed > 0 && warning('tasks', `${countOf(failed, 'task')} failed.`, 'See why: task-cli inspect errors'),
      abnormal > 0 &&
        warning('tasks', `${countOf(abnormal, 'task')} may be stuck.`, 'See which: task-cli inspect abnormal'),
    ]
    return orOk(faults, 'tasks', 'No task has failed, and none is stuck.')
  },

  async rows(context) {
    const malformed = await context.run(countMalformedRows)
    const faults = [
      ...(await diagnoseRows(context)),
      malformed > 0 &&
        problem(
          'rows',
          `${countOf(malformed, 'row')} will never run, having an unknown status or being scheduled with no run_at.`,
          `Correct them with SQL. The statuses are ${TASK_STATUSES.join(', ')}.`,
        ),
    ]
    return orOk(faults, 'rows', 'No order key is held up, and every row is well formed.')
  },

  schedules: diagnoseJobs,

  'clean-up': diagnoseCleanUp,

  async clock({run}) {
    const asked = wallClockNow()
    const skew = Math.abs((await run(readNow)) - (asked + wallClockNow()) / 2)
    const ahead = await run(readTimeAheadOfClock)
    const faults = [
      skew > TOLERATED_SKEW &&
        warning(
          'clock',
          `This machine's clock and the database's differ by ${formatDuration(Math.round(skew / 1000) * 1000)}.`,
          "Set both by NTP. Leases and delays follow the database's, but runAt and time filters come from here.",
        ),
      ahead > SMALLEST_OFFSET &&
        problem(
          'clock',
          `Some tasks were last changed ${formatDuration(Math.round(ahead / 60_000) * 60_000)} in the future, as when a writer uses local time.`,
          "Write times in UTC, or leave them to the defaults. For a table of GTA's, run: task-cli migrate --time-zone ZONE",
        ),
    ]
    return orOk(faults, 'clock', 'The clocks agree, and no task was changed in the future.')
  },

  database: ({run}, {dialect}) => run(dialect.diagnose),
}
