import {createDatabase, createManager, projectFolder, runCli, startCli} from '../../support/index.js'

export const SEND_EMAIL = `
  import {z} from 'zod'
  export default {argument: z.object({to: z.email(), copies: z.number().optional(), zip: z.string().optional()}), handler() {}}`

/** A migrated database and a project folder, with `enqueue` ready to run against both. */
export async function createQueue(kind, files = {}) {
  const database = await createDatabase(kind)
  const manager = await createManager(database)
  const place = {database, cwd: projectFolder(files)}
  return {
    manager,
    place,
    enqueue: (args, options) => runCli(['enqueue', ...args], {...place, ...options}),
    start: (args, options) => startCli(['enqueue', ...args], {...place, ...options}),
    stored: () => database.query('select id, argument from tasks order by id'),
  }
}

export function jsonLines(count, padding = 0) {
  return Array.from({length: count}, (_, n) => `{"n":${n},"pad":"${'x'.repeat(padding)}"}\n`).join('')
}
