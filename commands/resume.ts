import {Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {argumentWords} from '../src/cli/follow-up.js'
import {hint} from '../src/cli/output/hint.js'
import {printJson} from '../src/cli/output/json.js'
import {print} from '../src/cli/output/streams.js'
import {safeText} from '../src/cli/output/text.js'
import {pauseArgs, readPauseTarget} from '../src/cli/queue/keys.js'

export default class Resume extends BaseCommand {
  static override summary = 'Lift a pause.'
  static override description =
    'The pause on everything and the pauses on single keys are separate: lifting one leaves the others.'
  static override examples = [
    {description: 'One key:', command: 'task-cli resume send-email'},
    {description: 'After "pause --all":', command: 'task-cli resume --all'},
  ]
  static override args = pauseArgs
  static override flags = {all: Flags.boolean({summary: 'Lift the pause on everything.'})}

  async run(): Promise<void> {
    const {args, flags} = await this.parse(Resume)
    const key = readPauseTarget(args.key, flags.all)
    const manager = await this.openManager(flags)
    const changed = await manager.resume(key)
    const status = await manager.status()
    const subject = safeText(key ?? 'everything')
    if (flags.json) printJson({key: key ?? null, paused: status.paused, changed})
    else print(changed ? `Lifted the pause on ${subject}.` : `There was no pause on ${subject}.`)

    if (status.paused) return hint('Everything is still paused', this.followUp('resume', '--all'))
    // If nothing was resumed, list what is paused: the operator may have meant one of those.
    for (const other of key === undefined || !changed ? status.keys : []) {
      if (other.paused)
        hint(`${safeText(other.key)} is still paused`, this.followUp('resume', ...argumentWords(other.key)))
    }
  }
}
