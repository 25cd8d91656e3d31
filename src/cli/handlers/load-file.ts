import {access, constants} from 'node:fs/promises'
import {relative} from 'node:path'
import {checkDefinition, type TaskDefinition} from '../../task/definition.js'
import {hasCode} from '../../task/errors.js'
import {quote} from '../../task/text.js'
import {CommandError} from '../errors.js'
import {importModule} from '../import-module.js'
import {safeText} from '../output/text.js'
import {executableHandler} from './executable.js'
import type {TaskFile} from './task-files.js'

/** `options` come from the config file, and override the task file's options. */
export async function loadTaskFile(file: TaskFile, options: Partial<TaskDefinition> = {}): Promise<TaskDefinition> {
  const fromFile = file.kind === 'module' ? await loadModule(file) : await loadExecutable(file)
  const definition = {...fromFile, ...options, key: file.key} as TaskDefinition
  try {
    checkDefinition(definition)
  } catch (error) {
    throw new CommandError(`${showPath(file.path)}: ${(error as Error).message}`)
  }
  return definition
}

export function showPath(path: string): string {
  const relativePath = relative(process.cwd(), path)
  return safeText(relativePath === '' || relativePath.startsWith('..') ? path : relativePath)
}

const SKIP_HINT = 'If it is not a task, start its name with _.'

// Checks only the export's shape, because the file may import a different copy of this package than the worker's.
async function loadModule({key, path}: TaskFile): Promise<Partial<TaskDefinition>> {
  const exported = await importModule(path)
  if (typeof exported === 'function') return {handler: exported as TaskDefinition['handler']}
  const definition = exported as Partial<TaskDefinition> | null | undefined
  if (typeof definition?.handler !== 'function') {
    throw new CommandError(
      `${showPath(path)} must default-export a handler function or defineTask({handler}). ${SKIP_HINT}`,
    )
  }
  if (definition.key !== undefined && definition.key !== key) {
    throw new CommandError(
      `${showPath(path)} defines the key ${quote(definition.key)}, but a task file is named after its key. ` +
        "Rename the file, leave the key out, or list the definition in the config's tasks.",
    )
  }
  return definition
}

async function loadExecutable({path}: TaskFile): Promise<Partial<TaskDefinition>> {
  try {
    await access(path, constants.X_OK)
  } catch (error) {
    if (!hasCode(error, 'EACCES')) throw new CommandError(`${showPath(path)} is a link that leads nowhere.`)
    throw new CommandError(
      `${showPath(path)} is neither JavaScript, TypeScript nor executable. Run chmod +x on it. ${SKIP_HINT}`,
    )
  }
  return {handler: executableHandler(path)}
}
