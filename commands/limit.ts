import {Args, Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {readCount} from '../src/cli/flag-values.js'
import {printJson} from '../src/cli/output/json.js'
import {print} from '../src/cli/output/streams.js'
import {renderTable} from '../src/cli/output/table.js'
import {warnOfUnknownKey} from '../src/cli/queue/keys.js'
import {LIMIT_TEXTS, readRateLimit} from '../src/cli/queue/limits.js'
import {checkKey} from '../src/task/checks.js'
import type {Limits} from '../src/task/limits.js'
import type {LimitOverrides} from '../src/task/operation-options.js'

const TITLES = {concurrency: 'concurrency', rateLimit: 'rate limit'}

export default class Limit extends BaseCommand {
  static override summary = "Show, override or clear a key's limits."
  static override description =
    "Limits hold across all workers, and change while they run. An override wins over the task's definition " +
    'until it is cleared.'
  static override examples = [
    {description: 'Show them:', command: 'task-cli limit send-email'},
    {
      description: 'Five at once, and a hundred a minute:',
      command: 'task-cli limit send-email --concurrency 5 --rate-limit 100/1m',
    },
    {description: "Go back to the definition's:", command: 'task-cli limit send-email --clear'},
  ]
  static override args = {key: Args.string({description: 'The task key.', required: true, ignoreStdin: true})}
  static override flags = {
    concurrency: Flags.string({summary: 'How many may run at once, or "default".', helpValue: 'N'}),
    'rate-limit': Flags.string({
      summary: 'How many may start in a time, or "default".',
      helpValue: 'N/DURATION',
      aliases: ['rate'],
    }),
    clear: Flags.boolean({summary: 'Clear both overrides.', exclusive: ['concurrency', 'rate-limit']}),
  }

  async run(): Promise<void> {
    const {args, flags} = await this.parse(Limit)
    const key = checkKey(args.key)
    const read = <Value>(name: 'concurrency' | 'rate-limit', parse: (text: string, flagName: string) => Value) => {
      const text = flags[name]
      if (flags.clear || text?.toLowerCase() === 'default') return null
      return text === undefined ? undefined : parse(text, `--${name}`)
    }
    const overrides: LimitOverrides = {
      concurrency: read('concurrency', readCount),
      rateLimit: read('rate-limit', readRateLimit),
    }
    const manager = await this.openManager(flags)
    const changes = Object.values(overrides).some((value) => value !== undefined)
    const limits = changes ? await manager.setLimits(key, overrides) : await manager.getLimits(key)
    await warnOfUnknownKey(manager, key)
    if (flags.json) return printJson(limits)

    const column = (title: string, source: Limits, none: string) => ({
      title,
      text: (name: keyof Limits) => LIMIT_TEXTS[name](source) ?? none,
    })
    const columns = [
      {title: 'LIMIT', text: (name: keyof Limits) => TITLES[name]},
      column('IN FORCE', limits, 'none'),
      column('DEFINED', limits.defined, '-'),
      column('OVERRIDE', limits.override, '-'),
    ]
    print((await renderTable<keyof Limits>(columns, ['concurrency', 'rateLimit'])).join('\n'))
  }
}
