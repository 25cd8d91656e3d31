import {Args, Flags} from '@oclif/core'
import {BaseCommand} from '../../src/cli/base-command.js'
import {checkArgument, readArgument} from '../../src/cli/flag-values.js'
import {printJson} from '../../src/cli/output/json.js'
import {print} from '../../src/cli/output/streams.js'
import {warnOfUnknownKey} from '../../src/cli/queue/keys.js'
import {renderSchedule} from '../../src/cli/queue/schedules.js'

export default class ScheduleSet extends BaseCommand {
  static override summary = 'Enqueue a task on a cron schedule.'
  static override description =
    'One task is enqueued a tick, however many workers run. A schedule of the same name is replaced.'
  static override examples = [
    {
      description: 'Every night in Paris:',
      command: 'task-cli schedule set report --cron "30 2 * * *" --time-zone Europe/Paris',
    },
    {
      description: 'A second schedule of the same key:',
      command: `task-cli schedule set report --name eu --cron @hourly --argument '{"region":"eu"}'`,
    },
  ]
  static override args = {key: Args.string({description: 'The task key.', required: true, ignoreStdin: true})}
  static override flags = {
    cron: Flags.string({
      summary: 'Five fields in quotes, six with seconds, or a name such as @daily.',
      helpValue: 'EXPRESSION',
      required: true,
    }),
    'time-zone': Flags.string({summary: 'The zone of the expression. Default: UTC.', helpValue: 'ZONE'}),
    name: Flags.string({summary: 'The name of the schedule. Default: the key.', helpValue: 'NAME'}),
    argument: Flags.string({summary: 'The argument of each task.', helpValue: 'JSON'}),
  }

  async run(): Promise<void> {
    const {args, flags} = await this.parse(ScheduleSet)
    const options = {
      cron: flags.cron,
      name: flags.name,
      timeZone: flags['time-zone'],
      argument: readArgument(flags.argument),
    }
    await checkArgument(await this.loadProject(flags), args.key, options.argument)
    const manager = await this.openManager(flags)
    const schedule = await manager.setSchedule(args.key, options)
    await warnOfUnknownKey(manager, args.key)
    if (flags.json) printJson(schedule)
    else print(await renderSchedule(schedule))
  }
}
