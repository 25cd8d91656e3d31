import {existsSync, statSync} from 'node:fs'
import {dirname, resolve} from 'node:path'
import {parseTarget} from '../database/target.js'
import {checkOptionNames, checkType} from '../task/checks.js'
import type {TaskCliConfig} from '../task/config.js'
import {InvalidOptionError} from '../task/errors.js'
import {MANAGER_OPTION_NAMES, type TaskManagerOptions} from '../task/settings.js'
import {quote} from '../task/text.js'
import {importModule} from './import-module.js'
import {loadEnvFile} from './input/env-file.js'

export const CONFIG_FILE_NAMES = ['task-cli.config.ts', 'task-cli.config.js', 'task-cli.config.mjs']
export const DEFAULT_DATABASE = 'tasks.db'

/** What a config file exports. A task in it may have no handler yet: `TaskCatalog` adds the task file's. */
type Config = TaskManagerOptions & Pick<TaskCliConfig, 'tasksDirectory'>

export interface ProjectFlags {
  database?: string | undefined
  table?: string | undefined
  config?: string | undefined
}

export interface Project {
  /** The config file's options, with `database` and `table` resolved from the flags and the environment. */
  options: TaskManagerOptions
  /** An absolute path, or undefined if the config file does not set one. */
  tasksDirectory: string | undefined
  /** The config file's folder, or the working directory if there is no config file. */
  folder: string
  configPath: string | undefined
}

export async function loadProject(flags: ProjectFlags): Promise<Project> {
  loadEnvFile(process.cwd())
  const configPath = findConfig(flags.config)
  const folder = configPath ? dirname(configPath) : process.cwd()
  if (folder !== process.cwd()) loadEnvFile(folder)
  const {tasksDirectory, ...options} = configPath ? await readConfig(configPath) : {}
  // An empty variable counts as unset. An empty flag is an error, because it usually comes from an unset variable.
  const {TASK_CLI_DATABASE_URL, DATABASE_URL} = process.env
  options.database =
    flags.database ?? (TASK_CLI_DATABASE_URL || undefined) ?? options.database ?? (DATABASE_URL || DEFAULT_DATABASE)
  if (flags.table !== undefined) options.table = flags.table
  return {options, tasksDirectory: tasksDirectory && resolve(folder, tasksDirectory), folder, configPath}
}

/** Not part of `loadProject`, because a command that opens no database must not fail on an unsupported URL. */
export function refuseInMemory({database}: TaskManagerOptions): void {
  const target = typeof database === 'string' ? parseTarget(database) : undefined
  if (target?.isInMemory) {
    throw new InvalidOptionError('A database in memory would be gone when the command ends. Name a file.')
  }
}

function findConfig(given: string | undefined): string | undefined {
  if (given !== undefined) {
    if (statSync(resolve(given), {throwIfNoEntry: false})?.isFile()) return resolve(given)
    throw new InvalidOptionError(`--config: there is no file ${quote(given)}.`)
  }
  const found = CONFIG_FILE_NAMES.filter((name) => existsSync(name))
  if (found.length > 1) {
    throw new InvalidOptionError(`There are both ${found.join(' and ')}. Remove one, or choose with --config.`)
  }
  return found[0] && resolve(found[0])
}

async function readConfig(path: string): Promise<Config> {
  const config = (await importModule(path)) as Config
  if (typeof config !== 'object' || config === null || Array.isArray(config)) {
    throw new InvalidOptionError(`${path} must default-export an object of options.`)
  }
  checkOptionNames(config, [...MANAGER_OPTION_NAMES, 'tasksDirectory'], path)
  checkType(config.tasksDirectory, 'tasksDirectory', 'string')
  // With dryRun the commands would report success and store nothing.
  if (config.dryRun) throw new InvalidOptionError(`${path} sets dryRun, which is for unit tests and has no database.`)
  return config
}
