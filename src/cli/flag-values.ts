import {parseArgument} from '../task/argument.js'
import {checkInteger} from '../task/checks.js'
import {InvalidArgumentError} from '../task/errors.js'
import {JsonText} from '../task/json.js'
import type {Project} from './config.js'
import {warn} from './output/streams.js'

/** Reads a whole number of at least 1, written in plain digits. */
export function readCount(text: string, flagName: string): number {
  return checkInteger(/^\d{1,15}$/.test(text.trim()) ? Number(text) : text, flagName, 1)
}

/** Reads the value of `--argument`, which is stored exactly as it was typed. */
export function readArgument(text: string | undefined): JsonText | undefined {
  try {
    return text === undefined ? undefined : new JsonText(text)
  } catch (error) {
    const cause = (error as Error).message.replace(/^The argument/, '--argument').replace(/\.$/, '')
    throw new InvalidArgumentError(
      cause.includes('valid JSON') ? `${cause}. Write it like '{"to":"a@example.com"}'.` : `${cause}.`,
    )
  }
}

/**
 * Refuses an argument that does not pass the task's schema. If the definition fails to load, this only warns: the
 * operator's machine may lack the packages that the handler imports.
 */
export async function checkArgument(project: Project, key: string, argument: JsonText | undefined): Promise<void> {
  const {TaskCatalog} = await import('./handlers/catalog.js')
  const definition = await TaskCatalog.open(project)
    .then((catalog) => catalog.load(key))
    .catch((error: Error) => warn(`The argument was not checked. ${error.message}`))
  if (definition) await parseArgument(definition, argument?.text ?? null)
}
