import type {TaskDefinition} from './definition.js'
import type {TaskManagerOptions} from './settings.js'

/** A task definition. If it has no handler, it holds the options for the task file with the same key. */
export type ConfiguredTask = Pick<TaskDefinition, 'key'> & Partial<TaskDefinition>

/** The default export of a config file. */
export interface TaskCliConfig extends Omit<TaskManagerOptions, 'tasks' | 'dryRun'> {
  /** Task definitions. An entry without a handler sets options for the task file with the same key. Default: none. */
  tasks?: readonly ConfiguredTask[]
  /** The folder of the task files, relative to the config file. Default `tasks`. */
  tasksDirectory?: string
}
