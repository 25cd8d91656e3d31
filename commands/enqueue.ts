import {Args, Flags} from '@oclif/core'
import {BaseCommand} from '../src/cli/base-command.js'
import {enqueue} from '../src/cli/enqueue/enqueue.js'
import {TaskCatalog} from '../src/cli/handlers/catalog.js'
import {FORMATS} from '../src/cli/input/formats.js'
import {checkKey} from '../src/task/checks.js'

const forFile = {dependsOn: ['file'], helpGroup: 'FILE'}

export default class Enqueue extends BaseCommand {
  static override summary = 'Add a task, or one for each record of a file.'
  static override description =
    'Prints the ids. A file is enqueued whole or not at all. Where the project defines the task with a schema, ' +
    'each argument is checked against it first.'

  static override examples = [
    `<%= config.bin %> enqueue send-email --argument '{"to":"a@example.com"}'`,
    '<%= config.bin %> enqueue send-email --file people.csv --dry-run',
    '<%= config.bin %> enqueue send-email --file - --unique-key-field to < people.jsonl',
    '<%= config.bin %> enqueue send-email --file export.json --records users',
    '<%= config.bin %> enqueue report --at 2030-01-31T09:00Z',
    '<%= config.bin %> enqueue report --wait --timeout 5m',
  ]

  static override args = {key: Args.string({description: 'The task key.', required: true, ignoreStdin: true})}

  static override flags = {
    argument: Flags.string({summary: 'Stored exactly as written.', helpValue: 'JSON', exclusive: ['file']}),
    context: Flags.string({summary: 'Given to the handler as task.context.', helpValue: 'JSON'}),
    delay: Flags.string({summary: 'Start no sooner than this from now.', helpValue: 'DURATION', exclusive: ['at']}),
    at: Flags.string({summary: 'Start no sooner than this ISO time; local without an offset.', helpValue: 'TIME'}),
    priority: Flags.integer({summary: 'Higher runs first. Default: 0.', helpValue: 'N'}),
    'unique-key': Flags.string({
      summary: 'Add nothing while a task with this unique key is unfinished.',
      helpValue: 'TEXT',
      exclusive: ['unique-key-field'],
    }),
    'order-key': Flags.string({
      summary: 'Tasks that share it run one at a time, in order.',
      helpValue: 'TEXT',
      exclusive: ['order-key-field'],
    }),
    'unique-key-field': Flags.string({summary: 'Take the unique key from this field.', helpValue: 'NAME'}),
    'order-key-field': Flags.string({summary: 'Take the order key from this field.', helpValue: 'NAME'}),
    wait: Flags.boolean({summary: 'Wait for the result and print it. Exit 1 on failure.', exclusive: ['dry-run']}),
    timeout: Flags.string({summary: 'Stop waiting after this long.', helpValue: 'DURATION', dependsOn: ['wait']}),
    'dry-run': Flags.boolean({summary: 'Check and show the arguments, and enqueue nothing.'}),
    tasks: Flags.string({summary: 'Where to look for the definition. Default: tasks.', helpValue: 'DIR'}),
    'no-check': Flags.boolean({summary: 'Do not load the definition or check the key.', exclusive: ['tasks']}),
    file: Flags.string({
      summary: "JSON, CSV, a client's table or lines; - is stdin.",
      helpValue: 'FILE',
      helpGroup: 'FILE',
    }),
    format: Flags.option({options: FORMATS})({summary: 'Default: by the extension, else the content.', ...forFile}),
    records: Flags.string({summary: 'The array in a JSON object, as in data.users.', helpValue: 'PATH', ...forFile}),
    encoding: Flags.string({summary: 'A code page such as windows-1252.', helpValue: 'NAME', ...forFile}),
    delimiter: Flags.string({summary: 'What separates cells. Default: detected.', helpValue: 'CHAR', ...forFile}),
    'header-line': Flags.integer({summary: 'The line that names the columns.', helpValue: 'N', min: 1, ...forFile}),
  }

  async run(): Promise<void> {
    const {args, flags} = await this.parse(Enqueue)
    const key = checkKey(args.key)
    const project = await this.loadProject(flags)
    await enqueue(key, flags, {
      catalog: flags['no-check'] ? undefined : await TaskCatalog.open(project, flags.tasks),
      contextMarshaler: project.options.contextMarshaler,
      openManager: () => this.openManager(flags, {tasks: []}),
      followUp: (...words) => this.followUp(...words),
    })
  }
}
