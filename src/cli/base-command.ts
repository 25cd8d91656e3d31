import {Command, Flags, type Interfaces} from '@oclif/core'
import type {TaskManager} from '../manager.js'
import {hasCode} from '../task/errors.js'
import type {TaskManagerOptions} from '../task/settings.js'
import {parseDashedValues} from './command-line.js'
import {loadProject, type Project, type ProjectFlags, refuseInMemory} from './config.js'
import {followUpCommand} from './follow-up.js'
import {warn} from './output/streams.js'

type Values = Record<string, unknown>

const helpGroup = 'GLOBAL'
const NAMED_COMMAND = /(?<=: |\()task-cli ([a-z]+(?: [\w.:/-]+)*)(?=$|\))/g

/**
 * A command parses its flags, calls `openManager`, and writes with the functions of `output/`. If it throws,
 * `reportError` turns the error into one message and an exit code.
 */
export abstract class BaseCommand extends Command {
  // oclif's own JSON flag is not used, because it drops warnings and rounds long numbers.
  static override baseFlags = {
    database: Flags.string({
      summary: 'A postgres://, mysql:// or sqlite: URL, or the path of a SQLite file.',
      helpValue: 'URL',
      helpGroup,
    }),
    table: Flags.string({summary: 'The task table. Default: tasks.', helpValue: 'NAME', helpGroup}),
    config: Flags.string({summary: 'Default: task-cli.config.ts, .js or .mjs.', helpValue: 'FILE', helpGroup}),
    json: Flags.boolean({summary: 'Print JSON.', helpGroup}),
  }

  #flags: ProjectFlags = {}
  #project: Promise<Project> | undefined
  readonly #managers: TaskManager[] = []

  protected override parse<F extends Values, B extends Values, A extends Values>(
    options?: Interfaces.Input<F, B, A>,
    argv = this.argv,
  ): Promise<Interfaces.ParserOutput<F, B, A>> {
    return parseDashedValues(argv, (words) => super.parse(options, words))
  }

  /** Reads `.env` and the config file, once. */
  protected loadProject(flags: ProjectFlags): Promise<Project> {
    this.#flags = flags
    this.#project ??= loadProject(flags)
    return this.#project
  }

  /** Opens a manager, which is stopped when the command ends. Undefined overrides keep the config file's value. */
  protected async openManager(flags: ProjectFlags, overrides: TaskManagerOptions = {}): Promise<TaskManager> {
    const {options} = await this.loadProject(flags)
    refuseInMemory(options)
    const {TaskManager} = await import('../manager.js')
    const given = Object.entries(overrides).filter(([, value]) => value !== undefined)
    const manager = new TaskManager({...options, ...Object.fromEntries(given)})
    this.#managers.push(manager)
    return manager
  }

  /** Returns the text of another command on the same queue, such as `followUp('rerun', '--ids', id)`. */
  protected followUp(...words: string[]): string {
    return followUpCommand(words, this.#flags)
  }

  /** Adds this run's --database, --table and --config to each command that a library message suggests. */
  protected retarget(message: string): string {
    return message.replace(NAMED_COMMAND, (_, words: string) => this.followUp(...words.split(' ')))
  }

  override warn(input: string | Error): string | Error {
    warn(typeof input === 'string' ? input : input.message)
    return input
  }

  protected override async catch(error: Error): Promise<never> {
    if (hasCode(error, 'NOT_MIGRATED')) error.message = this.retarget(error.message)
    throw error
  }

  protected override async finally(): Promise<void> {
    // A failure to close must not hide the command's own outcome.
    await Promise.allSettled(this.#managers.map((manager) => manager.stop()))
  }
}
