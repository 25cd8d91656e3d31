import {resolve} from 'node:path'
import {preferSqliteOf} from '../../dialects/sqlite/library.js'
import type {ConfiguredTask} from '../../task/config.js'
import {checkDefinition, type TaskDefinition} from '../../task/definition.js'
import {hasCode} from '../../task/errors.js'
import {didYouMean, quote} from '../../task/text.js'
import type {Project} from '../config.js'
import {CommandError, UsageError} from '../errors.js'
import {loadTaskFile, showPath} from './load-file.js'
import {listTaskFiles, type TaskFile} from './task-files.js'

/** The tasks of a project. Opening the catalog reads only file names, so a broken file affects only its own key. */
export class TaskCatalog {
  /** Every task key, sorted. */
  readonly keys: readonly string[]

  private constructor(
    private readonly configured: readonly ConfiguredTask[],
    private readonly directory: string,
    /** Null if the folder does not exist. */
    private readonly files: readonly TaskFile[] | null,
    private readonly directoryWasChosen: boolean,
  ) {
    this.keys = [...new Set([...configured, ...(files ?? [])].map(({key}) => key))].sort()
  }

  /** If `folder` is given, it replaces the project's task folder. */
  static async open(project: Project, folder?: string): Promise<TaskCatalog> {
    const {tasks = []} = project.options
    if (!Array.isArray(tasks) || tasks.some((task) => typeof task?.key !== 'string')) {
      throw new CommandError("The config's tasks must be an array of task definitions, each with a key.")
    }
    const chosen = folder === undefined ? project.tasksDirectory : resolve(folder)
    const directory = chosen ?? resolve(project.folder, 'tasks')
    const files = await listTaskFiles(directory).catch((error: Error) => {
      if (hasCode(error, 'ENOENT') || hasCode(error, 'ENOTDIR')) return null
      throw new CommandError(`Cannot read the folder ${showPath(directory)}: ${error.message}`)
    })
    return new TaskCatalog(tasks, directory, files, chosen !== undefined)
  }

  /** Returns the key's definition, or undefined if the project has no such key. Loads only that key's file. */
  async load(key: string): Promise<TaskDefinition | undefined> {
    const entries = this.configured.filter((task) => task.key === key)
    const files = this.files?.filter((file) => file.key === key) ?? []
    const [entry] = entries
    const [file] = files
    const inConfig = entries.length > 1 || entry?.handler !== undefined ? entries.map(() => 'the config') : []
    const places = [...inConfig, ...files.map(({path}) => showPath(path))]
    if (places.length > 1) {
      throw new CommandError(`The task ${quote(key)} is defined more than once: in ${places.join(' and in ')}.`)
    }
    if (file) return loadTaskFile(file, entry)
    if (!entry) return undefined
    if (entry.handler === undefined) {
      throw new CommandError(
        `The config's task ${quote(key)} has no handler, and no file in the folder ${showPath(this.directory)}.`,
      )
    }
    return checkDefinition(entry as TaskDefinition).definition
  }

  /** Returns the definitions for a worker to run: all of them, or those with the given keys. */
  async loadAll(keys: readonly string[] = this.keys): Promise<TaskDefinition[]> {
    if (this.directoryWasChosen && !this.files) {
      throw new UsageError(`The task folder ${showPath(this.directory)} does not exist, or is not a folder.`)
    }
    if (this.keys.length === 0) {
      const state = this.files ? 'holds no task file' : 'does not exist'
      throw new CommandError(
        `There are no tasks to run: the folder ${showPath(this.directory)} ${state}, and the config lists none. ` +
          'Run "task-cli init" for a first task, or name another folder with --tasks.',
      )
    }
    preferSqliteOf(this.directory)
    const definitions: TaskDefinition[] = []
    for (const key of new Set(keys)) {
      const definition = await this.load(key)
      if (!definition) throw this.#unknownKeyError(key)
      definitions.push(definition)
    }
    return definitions
  }

  #unknownKeyError(key: string): UsageError {
    const hint = didYouMean(key, this.keys) ?? `The keys are ${this.keys.map(quote).join(', ')}.`
    return new UsageError(`There is no task with the key ${quote(key)}. ${hint}`)
  }
}
