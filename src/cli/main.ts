import {existsSync, readFileSync} from 'node:fs'
import {userInfo} from 'node:os'
import {fileURLToPath} from 'node:url'
import {Config, type Interfaces, run, settings} from '@oclif/core'
import {extendBashCompletion} from './bash-completion.js'
import {checkCommandLine} from './command-line.js'
import {flushOutput} from './output/streams.js'
import {reportError} from './report-error.js'

/** Runs one command and ends the process. A command that succeeds in part sets `process.exitCode` itself. */
export async function main(argv: string[], bin: string): Promise<never> {
  // Otherwise oclif loads TypeScript wherever it finds a tsconfig.json.
  settings.enableAutoTranspile = false
  ensureShell()
  try {
    const config = await Config.load({root: fileURLToPath(new URL('..', bin)), pjson: readPackage(argv[0], bin)})
    const {words, id} = checkCommandLine(argv, config)
    await run(words, config)
    extendBashCompletion(id, config)
  } catch (error) {
    process.exitCode = reportError(error, argv)
  }
  await flushOutput()
  // A config file or a handler may have left connections or timers open.
  process.exit()
}

/** Without SHELL oclif looks the user up, which throws for a uid with no passwd entry, as under `docker --user`. */
function ensureShell(): void {
  try {
    userInfo()
  } catch {
    process.env.SHELL ??= '/bin/sh'
  }
}

/** Reads package.json for oclif. Our own commands get it without the completion plugin, so that they start sooner. */
function readPackage(command: string | undefined, bin: string): Interfaces.PJSON {
  const pjson = JSON.parse(readFileSync(new URL('../package.json', bin), 'utf8')) as Interfaces.PJSON
  const file = new URL(`../${pjson.oclif.commands}/${command}`, bin)
  const isOwn =
    command !== 'help' && /^[a-z]+$/.test(command ?? '') && (existsSync(file) || existsSync(new URL(`${file}.js`)))
  return isOwn ? {...pjson, oclif: {...pjson.oclif, plugins: []}} : pjson
}
