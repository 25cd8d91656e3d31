import {execFile} from 'node:child_process'
import {mkdirSync, readFileSync, writeFileSync} from 'node:fs'
import {join} from 'node:path'
import {promisify} from 'node:util'
import {packageRoot} from '../support/folders.js'

/** Runs a tool with the developer's own environment, where the registry settings are. Rejects where it fails. */
export async function tool(command: string, args: string[], cwd: string, env = {}) {
  const options = {cwd, env: {...process.env, ...env}, maxBuffer: 2 ** 26}
  return (await promisify(execFile)(command, args, options)).stdout
}

/**
 * Offers the checkout's SQLite binary to the driver's install script, under the name that it would download.
 * Every install script then runs as it does for a user, but nothing is compiled.
 */
export async function offerSqliteBinary(folder: string) {
  const driver = join(packageRoot, 'node_modules/better-sqlite3')
  const {version, scripts} = JSON.parse(readFileSync(join(driver, 'package.json'), 'utf8'))
  // From version 13 the binaries are in the package.
  if (!scripts.install) return
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`
  await tool('tar', ['-czf', join(folder, name), 'build/Release/better_sqlite3.node'], driver)
}

export function install(args: string[], cwd: string, prebuilds: string) {
  return tool('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...args], cwd, {
    npm_config_better_sqlite3_local_prebuilds: prebuilds,
  })
}

export function emptyProject(folder: string) {
  mkdirSync(folder, {recursive: true})
  writeFileSync(join(folder, 'package.json'), '{"name": "app", "private": true}\n')
  return folder
}
