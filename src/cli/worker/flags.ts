import {Flags, type Interfaces} from '@oclif/core'
import {checkInteger} from '../../task/checks.js'
import {parsePositiveDuration} from '../../task/duration.js'
import type {TaskManagerOptions} from '../../task/settings.js'

const helpGroup = 'TUNING'

// The flags have no oclif defaults, because a default would override the config file's value.
const duration = (summary: string) => Flags.string({summary, helpValue: 'DURATION', helpGroup})
const count = (summary: string) => Flags.integer({summary, helpValue: 'N', helpGroup})

/** One flag for each of the manager's options that is a plain value. */
export const settingFlags = {
  'pool-size': count('How many handlers run at once. Default: 100.'),
  'transaction-pool-size': count('How many transactions may be open at once. Default: 10.'),
  'max-connections': count('The most connections to the database, all together. At least 3. Default: no cap.'),
  'crash-limit': count('This many crashes in a row fail the task that causes them. Default: 3.'),
  'wait-timeout': duration('How long a stop waits for running tasks. Default: without end.'),
  'lease-timeout': duration('A worker that is silent for this long counts as dead. Default: 15s.'),
  'scan-interval': duration('How often an idle worker looks for tasks. Default: 1s.'),
  'instant-scan-interval': duration('How often it looks just after it had work. Default: 100ms.'),
  'initialized-timeout': duration('A task that is claimable for longer is abnormal. Default: 5m.'),
  'running-timeout': duration('A task that runs for longer is abnormal. Default: 30m.'),
  'storage-timeout': duration('Succeeded tasks are deleted after this long. Default: 7d.'),
}

type SettingFlags = Omit<Interfaces.InferredFlags<typeof settingFlags>, 'json'>

/** Returns the flags as manager options. Checks them here, so that an error names the flag and not the option. */
export function settingsFrom(flags: SettingFlags): TaskManagerOptions {
  const options: Record<string, number> = {}
  for (const name of Object.keys(settingFlags) as Array<keyof SettingFlags>) {
    const value = flags[name]
    if (value === undefined) continue
    const option = name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())
    options[option] =
      typeof value === 'number' ? checkInteger(value, `--${name}`, 1) : parsePositiveDuration(value, `--${name}`)
  }
  return options
}
