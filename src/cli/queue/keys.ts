import {Args} from '@oclif/core'
import type {TaskManager} from '../../manager.js'
import {checkKey} from '../../task/checks.js'
import type {TaskFilter} from '../../task/filter.js'
import {UNFINISHED_STATUSES} from '../../task/status.js'
import {didYouMean, quote} from '../../task/text.js'
import {UsageError} from '../errors.js'
import {note, warn} from '../output/streams.js'

const SAMPLE = 100

/** Warns of a key that is not in use. Any key can be paused or limited, so a typo would otherwise seem to work. */
export async function warnOfUnknownKey(manager: TaskManager, key: string): Promise<void> {
  const known = await keysInUse(manager)
  if (known.includes(key)) return
  if ((await manager.listTasks({key, status: UNFINISHED_STATUSES}, {limit: 1})).tasks.length > 0) return
  warn(`No worker and no unfinished task has the key ${quote(key)}. ${advise(key, known) ?? ''}`.trim())
}

/** Refuses a key such as `all`: `pause all` would print "Paused all" but pause no real key. */
export async function refuseKeyThatMeansAll(manager: TaskManager, key: string): Promise<void> {
  if (!/^(all|everything|\*)$/i.test(key) || (await keysInUse(manager)).includes(key)) return
  throw new UsageError(`No task has the key ${quote(key)}. For every key, pass --all.`)
}

/** Suggests keys after a filter matched nothing. Otherwise a mistyped key would look like "no failures". */
export async function suggestKeys(manager: TaskManager, {key = []}: Pick<TaskFilter, 'key'>): Promise<void> {
  const given = [key].flat()
  const known = given.length > 0 ? await keysInUse(manager) : []
  for (const one of given.filter((each) => !known.includes(each))) {
    const advice = advise(one, known)
    if (advice) note(`Nothing was found for the key ${quote(one)}. ${advice}`)
  }
}

function advise(key: string, known: string[]): string | undefined {
  if (key.split(',').some((part) => known.includes(part.trim()))) return 'A comma does not separate keys.'
  return didYouMean(key, known)
}

/** Returns the keys that are cheap to find. Listing all keys would scan the whole table. */
async function keysInUse(manager: TaskManager): Promise<string[]> {
  const keys = (await manager.listWorkers()).flatMap((worker) => worker.keys)
  for (const filter of [{}, {status: 'failed'}] as const) {
    keys.push(...(await manager.withShortArguments(0).listTasks(filter, {limit: SAMPLE})).tasks.map((task) => task.key))
  }
  return keys
}

export const pauseArgs = {key: Args.string({description: 'The task key.', ignoreStdin: true})}

/** Returns the key, or undefined for all keys. "All" needs `--all`, so an empty variable cannot pause everything. */
export function readPauseTarget(key: string | undefined, all: boolean | undefined): string | undefined {
  if (Boolean(all) === (key !== undefined)) throw new UsageError('Give either a task key, or --all for everything.')
  return all ? undefined : checkKey(key)
}
