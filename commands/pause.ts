import {Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {argumentWords} from '../src/cli/follow-up.js'
import {hint} from '../src/cli/output/hint.js'
import {printJson} from '../src/cli/output/json.js'
import {print} from '../src/cli/output/streams.js'
import {safeText} from '../src/cli/output/text.js'
import {pauseArgs, readPauseTarget, refuseKeyThatMeansAll, warnOfUnknownKey} from '../src/cli/queue/keys.js'

export default class Pause extends BaseCommand {
  static override summary = 'Stop starting tasks of one key, or of all.'
  static override description =
    'Every worker follows within a scan interval. Running tasks finish, and enqueueing goes on.'
  static override examples = [
    {description: 'One key:', command: 'task-cli pause send-email'},
    {description: 'Everything:', command: 'task-cli pause --all'},
  ]
  static override args = pauseArgs
  static override flags = {all: Flags.boolean({summary: 'Pause everything.'})}

  async run(): Promise<void> {
    const {args, flags} = await this.parse(Pause)
    const key = readPauseTarget(args.key, flags.all)
    const manager = await this.openManager(flags)
    if (key !== undefined) await refuseKeyThatMeansAll(manager, key)
    const changed = await manager.pause(key)
    if (key !== undefined) await warnOfUnknownKey(manager, key)
    if (flags.json) return printJson({key: key ?? null, paused: true, changed})
    const subject = safeText(key ?? 'everything')
    print(changed ? `Paused ${subject}. Running tasks will finish.` : `Already paused: ${subject}.`)
    hint('To go on', this.followUp('resume', ...(key === undefined ? ['--all'] : argumentWords(key))))
  }
}
