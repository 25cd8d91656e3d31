import {BaseCommand} from '../src/cli/base-command.js'
import {UsageError} from '../src/cli/errors.js'
import {followUpCommand} from '../src/cli/follow-up.js'
import {FIRST_KEY, scaffold} from '../src/cli/handlers/scaffold.js'
import {printJson} from '../src/cli/output/json.js'
import {note, print} from '../src/cli/output/streams.js'
import {safeText} from '../src/cli/output/text.js'
import {withoutPassword} from '../src/cli/passwords.js'

export default class Init extends BaseCommand {
  static override summary = 'Write a config file and a first task.'
  static override description =
    'It never overwrites a file, and does not touch the database. --database and --table go into the config file, unless the URL holds a password.'

  static override examples = [
    {description: 'Start on a SQLite file', command: '<%= config.bin %> init'},
    {description: 'Start on PostgreSQL', command: '<%= config.bin %> init --database postgres://localhost/app'},
  ]

  async run(): Promise<void> {
    const {flags} = await this.parse(Init)
    for (const name of ['database', 'table', 'config'] as const) {
      if (flags[name] === '') throw new UsageError(`--${name} must not be empty.`)
    }
    const isSecret = flags.database !== undefined && withoutPassword(flags.database) !== flags.database
    const {config, task} = await scaffold({...flags, database: isSecret ? undefined : flags.database}, () =>
      this.loadProject(flags),
    )
    if (isSecret) this.warn('The URL holds a password, so it was not written. Put it in TASK_CLI_DATABASE_URL.')

    // The suggested commands leave out the flags that the new config file now holds.
    const shared = config.created ? {config: flags.config, database: isSecret ? flags.database : undefined} : flags
    const next = [['migrate'], ['enqueue', FIRST_KEY, '--argument', '{"to":"a@example.com"}'], ['worker', 'start']].map(
      (words) => followUpCommand(words, shared),
    )
    if (flags.json) return printJson({files: [config, task], next})
    for (const {path, created} of [config, task])
      print(`${created ? 'Created' : 'Kept the existing'} ${safeText(path)}`)
    note(`\nNext:\n${next.map((command) => `  ${command}`).join('\n')}`)
  }
}
