import {execFileSync, spawnSync} from 'node:child_process'
import {existsSync, readFileSync} from 'node:fs'
import {join} from 'node:path'
import {createDatabase, createManager, projectFolder, runCli, startCli, until} from '../../support/index.js'

/** A zombie has ended, though it answers signal 0 until somebody collects it. */
export function isRunning(pid) {
  const {stdout, error} = spawnSync('ps', ['-o', 'stat=', '-p', String(pid)], {encoding: 'utf8'})
  if (error) throw error
  return /^\s*[^Z\s]/.test(stdout)
}

/** How many processes of a group have not ended. */
export function groupSize(group) {
  const lines = execFileSync('ps', ['-A', '-o', 'pgid=', '-o', 'stat='], {encoding: 'utf8'}).split('\n')
  return lines.filter((line) => new RegExp(`^\\s*${group}\\s+[^Z\\s]`).test(line)).length
}

export const logLines = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))

/** A project with these files and a migrated database, a manager to enqueue with, and ways to run its worker. */
export async function workerProject(kind, files, options = {}) {
  const database = await createDatabase(kind)
  const manager = await createManager(database)
  const cwd = projectFolder(files, options)
  const read = (name) => (existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), 'utf8') : '')
  const command = (flags) => ['worker', 'start', '--scan-interval', '50ms', ...flags]
  return {
    database,
    manager,
    cwd,
    read,
    written: (name) => until(() => read(name), `a task to write ${name}`),
    start: (...flags) => startCli(command(flags), {cwd, database}),
    drain: (...flags) => runCli(command(['--until-empty', ...flags]), {cwd, database}),
  }
}
