// Installs the versions of servers and of Node that the system's packages lack.
import {spawnSync} from 'node:child_process'
import {existsSync, rmSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {cacheFolder} from '../test/support/cache.js'
import {run} from './run.js'

const MICROMAMBA_HELP = 'https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html'

/** The tests of backups need each server's own client programs. */
const PACKAGES = {node: ['nodejs'], postgres: ['postgresql'], mysql: ['mysql-server', 'mysql-client']}

/** Installs a version of a program from conda-forge, unless it is in the cache. Returns its bin folder. */
export function installFromCondaForge(program: keyof typeof PACKAGES, version: string | number) {
  const name = `${program}-${version}`
  const prefix = join(cacheFolder(), name)
  // An environment cannot be moved into place, so a file marks it as whole.
  const marker = join(prefix, '.installed')
  if (!existsSync(marker)) {
    if (spawnSync('micromamba', ['--version']).status !== 0) {
      console.error(`${name} comes from conda-forge, and micromamba is not on PATH. Install it: ${MICROMAMBA_HELP}`)
      process.exit(1)
    }
    console.error(`Installing ${name} in ${prefix}`)
    rmSync(prefix, {recursive: true, force: true})
    const source = ['--override-channels', '--channel', 'conda-forge']
    const packages = PACKAGES[program].map((one) => `${one}=${version}`)
    // The server's account has to read these files.
    const umask = process.umask(0o022)
    run('micromamba', ['create', '--yes', '--quiet', '--prefix', prefix, ...source, ...packages])
    process.umask(umask)
    writeFileSync(marker, '')
  }
  return join(prefix, 'bin')
}
