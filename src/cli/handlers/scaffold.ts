import {existsSync} from 'node:fs'
import {mkdir, writeFile} from 'node:fs/promises'
import {dirname, join, relative, resolve} from 'node:path'
import {CONFIG_FILE_NAMES, DEFAULT_DATABASE, type Project, type ProjectFlags} from '../config.js'
import {CommandError, UsageError} from '../errors.js'
import {showPath} from './load-file.js'
import {listTaskFiles} from './task-files.js'

export const FIRST_KEY = 'send-email'

export interface ScaffoldFile {
  path: string
  /** False if the file already existed. */
  created: boolean
}

// Both files are .mjs and import nothing, so they load in any project, with or without task-cli installed in it.
const FIRST_TASK = `// One file a task, named after its key.
export default {
  retryTimes: 3,
  retryInterval: '5s',

  // Throw to fail the attempt. What it returns is stored as the result.
  async handler({to}, task) {
    task.logger.info(\`Pretending to send an email to \${to}\`)
    return {sentTo: to}
  },
}
`

function configText({database, table}: ProjectFlags): string {
  const option = (name: string, value: string | undefined, example: string): string =>
    value === undefined ? `// ${name}: '${example}',` : `${name}: ${JSON.stringify(value)},`
  return `// Takes the options of TaskManager. Flags win over this file.
export default {
  // A postgres://, mysql:// or sqlite: URL. Without one: DATABASE_URL, or else the SQLite file ${DEFAULT_DATABASE}.
  ${option('database', database, 'postgres://localhost/app')}
  ${option('table', table, 'tasks')}
  // tasksDirectory: 'tasks',
  // poolSize: 100,
}
`
}

/** Writes the config file and the first task, if missing. Loads an existing config file to find the task folder. */
export async function scaffold(
  flags: ProjectFlags,
  loadProject: () => Promise<Project>,
): Promise<{config: ScaffoldFile; task: ScaffoldFile}> {
  const configPath = resolve(
    flags.config ?? CONFIG_FILE_NAMES.find((name) => existsSync(name)) ?? 'task-cli.config.mjs',
  )
  const project = existsSync(configPath) ? await loadProject() : undefined
  if (!project && !/\.(mjs|js|mts|ts)$/.test(configPath)) {
    throw new UsageError('--config: the name of a new config file must end in .mjs, .js or .ts.')
  }
  const folder = project?.tasksDirectory ?? join(dirname(configPath), 'tasks')
  const report = (path: string, created: boolean): ScaffoldFile => ({path: relative(process.cwd(), path), created})
  try {
    await mkdir(folder, {recursive: true})
    const existing =
      (await listTaskFiles(folder)).find(({key}) => key === FIRST_KEY)?.path ??
      (project?.options.tasks?.some(({key, handler}) => key === FIRST_KEY && handler) ? configPath : undefined)
    const taskPath = existing ?? join(folder, `${FIRST_KEY}.mjs`)
    if (!project) await writeFile(configPath, configText(flags), {flag: 'wx'})
    if (!existing) await writeFile(taskPath, FIRST_TASK, {flag: 'wx'})
    return {config: report(configPath, !project), task: report(taskPath, !existing)}
  } catch (error) {
    const {path = folder, message} = error as NodeJS.ErrnoException
    throw new CommandError(`Cannot create ${showPath(path)}: ${message.replace(/^\w+: |, \w+ '.*/gs, '')}.`)
  }
}
