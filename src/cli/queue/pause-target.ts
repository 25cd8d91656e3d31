import {Args} from '@oclif/core'
import {checkKey} from '../../task/checks.js'
import {UsageError} from '../errors.js'

export const pauseArgs = {key: Args.string({description: 'The task key.', ignoreStdin: true})}

/** Returns the key, or undefined for all keys. "All" needs `--all`, so an empty variable cannot pause everything. */
export function readPauseTarget(key: string | undefined, all: boolean | undefined): string | undefined {
  if (Boolean(all) === (key !== undefined)) throw new UsageError('Give either a task key, or --all for everything.')
  return all ? undefined : checkKey(key)
}
