import {readFileSync, statSync} from 'node:fs'
import {createRequire} from 'node:module'
import {join} from 'node:path'
import type {parse} from 'dotenv'
import {hasCode, InvalidOptionError} from '../../task/errors.js'
import {decodeUnicode} from './encoding.js'

const MAX_BYTES = 1024 * 1024
const DATABASE_LINE = /^[^#=\r\n]{0,20}?(?<![\w.{$-])((?:TASK_CLI_)?DATABASE_URL)(?![\w.-])[^\r\n]*[:/.]/gm
const MISREAD = /^["'`“”„‘’]|^\$\w|\$\{\w+\}/

/** Reads `.env` in `folder`, if there is one, into `env`. Variables that are already set keep their values. */
export function loadEnvFile(folder: string, env: NodeJS.ProcessEnv = process.env): void {
  const path = join(folder, '.env')
  const bytes = readIfPresent(path)
  if (!bytes) return
  const dotenv: {parse: typeof parse} = createRequire(import.meta.url)('dotenv')
  const text = decodeUnicode(bytes)
  const variables = dotenv.parse(text)
  // dotenv ignores lines that it cannot parse. Ignoring the URL's line would select the wrong database.
  for (const [, name = ''] of text.matchAll(DATABASE_LINE)) {
    if (variables[name] !== undefined || env[name] !== undefined) continue
    throw new InvalidOptionError(`${path}: the line with ${name} is not understood. Write it like ${name}=value.`)
  }
  const added = Object.entries(variables).filter(([name]) => env[name] === undefined)
  const [misread] = added.find(([name, value]) => /^(TASK_CLI_)?DATABASE_URL$/.test(name) && MISREAD.test(value)) ?? []
  if (misread) {
    const cause = 'has an unclosed or curly quote, or a variable, which is not expanded'
    throw new InvalidOptionError(`${path}: the value of ${misread} ${cause}. Write the URL out.`)
  }
  // The value is left out of the message, since it may be a password.
  const [garbled] = added.find(([, value]) => /[\0\ufffd]/.test(value)) ?? []
  if (garbled) throw new InvalidOptionError(`${path}: the value of ${garbled} is not UTF-8. Save the file as UTF-8.`)
  for (const [name, value] of added) env[name] = value
}

function readIfPresent(path: string): Buffer | undefined {
  try {
    const stats = statSync(path)
    // Python projects often keep a virtual environment under this name.
    if (stats.isDirectory()) return undefined
    if (stats.size <= MAX_BYTES) return readFileSync(path)
  } catch (cause) {
    if (hasCode(cause, 'ENOENT')) return undefined
    throw new InvalidOptionError(`Cannot read ${path}: ${(cause as Error).message}`, {cause})
  }
  throw new InvalidOptionError(`${path} is larger than 1 MiB, which is too large for a list of variables.`)
}
