import {readdir, stat} from 'node:fs/promises'
import {extname, join} from 'node:path'

export interface TaskFile {
  /** The file's name without its last extension. */
  key: string
  path: string
  kind: 'module' | 'executable'
}

const MODULE = /\.([cm]?[jt]s|[jt]sx)$/
/** Files in the task folder that are not tasks: shared code, tests, types, notes, data and editors' backups. */
const NOT_A_TASK = /^[._#]|~$|\.(d|test|spec)\.[cm]?[jt]sx?$|\.(md|txt|json|ya?ml|toml|lock|map|bak|orig)$/i

/** Reads only names, and loads no file. Skips subfolders, so that they can hold code that tasks share. */
export async function listTaskFiles(directory: string): Promise<TaskFile[]> {
  const files: TaskFile[] = []
  for (const name of (await readdir(directory)).sort()) {
    if (NOT_A_TASK.test(name)) continue
    const path = join(directory, name)
    // A broken link stays in the list, so that loading it reports the problem.
    const target = await stat(path).catch(() => null)
    if (target && !target.isFile()) continue
    files.push({
      key: name.slice(0, name.length - extname(name).length),
      path,
      kind: MODULE.test(name) ? 'module' : 'executable',
    })
  }
  return files
}
