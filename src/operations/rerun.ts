import {beforeRerun, rerunRefusals} from '../features/at-outcome.js'
import type {OperationContext} from '../runtime/runtime.js'
import {type Candidate, writeReruns} from '../store/changes.js'
import type {NewEntry} from '../store/history.js'
import {readRecords} from '../store/records.js'
import type {Selection} from '../store/selection.js'
import {parseArgument} from '../task/argument.js'
import {checkType} from '../task/checks.js'
import {parseDuration} from '../task/duration.js'
import {InvalidOptionError} from '../task/errors.js'
import {refuseUndefinedFilter, type TaskFilter} from '../task/filter.js'
import {encodeJson} from '../task/json.js'
import type {RerunOptions} from '../task/operation-options.js'
import type {Registry} from '../task/registry.js'
import type {ChangeReport} from '../task/reports.js'
import {TASK_STATUSES, type TaskStatus} from '../task/status.js'
import {toStorable} from '../task/text.js'
import {actorOf, applyChange, type Change} from './change.js'
import {checkBatchOptions, toSelection} from './selecting.js'

const GIVEN_UP: readonly TaskStatus[] = ['failed', 'cancelled']

export async function rerun(
  context: OperationContext,
  registry: Registry,
  filter: TaskFilter,
  options: RerunOptions,
): Promise<ChangeReport> {
  checkBatchOptions(options, ['actor', 'force', 'spread', 'keepRunAt', 'argument'], 'rerun')
  checkType(options.force, 'force', 'boolean')
  checkType(options.keepRunAt, 'keepRunAt', 'boolean')
  const {force = false, keepRunAt = false, dryRun = false} = options
  const spread = parseDuration(options.spread ?? 0, 'spread')
  refuseUndefinedFilter(filter, 'rerun', !force)
  const actor = actorOf(options)
  const selection = await toSelection(context, filter)
  const correction =
    options.argument === undefined ? undefined : await correct(context, registry, selection, options.argument)
  const givenUp = (selection.statuses ?? TASK_STATUSES).filter((status) => GIVEN_UP.includes(status))
  const abnormal = selection.abnormal === false ? [] : [{...selection, abnormal: true}]
  // A dry run writes nothing that a later batch could collide with, so it must remember what earlier batches took.
  const reserved = new Map<string, string>()
  const change: Change = {
    eligible: force ? [selection] : [{...selection, statuses: givenUp}, ...abnormal],
    refuse: force ? () => undefined : refuseByStatus,
    readRefusals: (db, candidates) => rerunRefusals(db, candidates, dryRun ? reserved : new Map()),
    *write(db, candidates, position, total) {
      const reruns = candidates.map((candidate, place) => {
        const entry: NewEntry = {event: 'rerun', actor, message: `It was ${candidate.status}.${correction?.note ?? ''}`}
        return {candidate, entry, delay: Math.floor((spread * (position + place)) / total)}
      })
      yield* beforeRerun(db, candidates)
      return yield* writeReruns(db, reruns, {argument: correction?.argument, keepRunAt})
    },
  }
  return applyChange(context, selection, change, options)
}

function refuseByStatus({status, abnormal}: Candidate): string | undefined {
  if (abnormal || GIVEN_UP.includes(status)) return undefined
  return `it ${status === 'succeeded' ? 'has' : 'is'} ${status}, and only force reruns that`
}

/** Checks a new argument, and describes the old argument for the history. */
async function correct(
  {run}: OperationContext,
  registry: Registry,
  selection: Selection,
  given: unknown,
): Promise<{argument: string | null; note: string}> {
  if (selection.ids?.length !== 1) throw new InvalidOptionError('A new argument is for one task. Name exactly one id.')
  const argument = encodeJson(given, 'The argument')
  const [task] = await run(readRecords, selection, selection.ids)
  const definition = task && registry.get(task.key)?.definition
  if (definition) await parseArgument(definition, argument)
  return {
    argument,
    note: ` Its argument was replaced; it had been: ${toStorable(task?.argumentText ?? 'none', 10_000)}`,
  }
}
