import {parseArgument} from '../../task/argument.js'
import type {JsonText} from '../../task/json.js'
import type {Project} from '../config.js'
import {warn} from '../output/streams.js'

/**
 * Refuses an argument that does not pass the task's schema. If the definition fails to load, this only warns: the
 * operator's machine may lack the packages that the handler imports.
 */
export async function checkArgument(project: Project, key: string, argument: JsonText | undefined): Promise<void> {
  const {TaskCatalog} = await import('../handlers/catalog.js')
  const definition = await TaskCatalog.open(project)
    .then((catalog) => catalog.load(key))
    .catch((error: Error) => warn(`The argument was not checked. ${error.message}`))
  if (definition) await parseArgument(definition, argument?.text ?? null)
}
