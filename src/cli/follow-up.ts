import type {ProjectFlags} from './config.js'
import {hasControls} from './output/text.js'
import {withoutPassword} from './passwords.js'

// Captured before `.env` is loaded, because the user's shell does not have the variables from that file.
const SHELL_VARIABLES = Object.entries(process.env)

/** Quotes a word for a POSIX shell. Control characters are escaped, so the result is also safe to print. */
export function shellQuote(word: string): string {
  if (/^[\w@%+:,./-][\w@%+=:,./-]*$/.test(word)) return word
  if (!hasControls(word)) return `'${word.replaceAll("'", "'\\''")}'`
  const bytes = (character: string): string => Buffer.from(character).toString('hex').replace(/../g, '\\x$&')
  return `$'${[...word].map((one) => (hasControls(one) || /['\\]/.test(one) ? bytes(one) : one)).join('')}'`
}

/** Returns a command to paste. It has this run's --config, --database and --table, so it acts on the same queue. */
export function followUpCommand(words: readonly string[], {database, table, config}: ProjectFlags): string {
  const shared: string[] = []
  if (config !== undefined) shared.push('--config', shellQuote(config))
  if (database !== undefined) shared.push('--database', nameDatabase(database))
  if (table !== undefined) shared.push('--table', shellQuote(table))
  const own = words.map(shellQuote)
  const end = words.includes('--') ? words.indexOf('--') : words.length
  const program = process.env.npm_lifecycle_event === 'npx' ? 'npx task-cli' : 'task-cli'
  return [program, ...own.slice(0, end), ...shared, ...own.slice(end)].join(' ')
}

/** Hides the URL's password: returns the shell variable that holds the URL, or else the URL without it. */
function nameDatabase(url: string): string {
  const bare = withoutPassword(url)
  const holder = bare !== url && SHELL_VARIABLES.find(([name, value]) => value === url && /^\w+$/.test(name))
  return holder ? `"$${holder[0]}"` : shellQuote(bare)
}

/** Turns flags into arguments. A value that starts with a dash is written as `--name=value`. */
export function flagWords(flags: Record<string, string | readonly string[] | boolean | undefined>): string[] {
  return Object.entries(flags).flatMap(([name, given]) => {
    if (typeof given === 'boolean' || given === undefined) return given ? [`--${name}`] : []
    return [given].flat().flatMap((value) => (/^-./s.test(value) ? [`--${name}=${value}`] : [`--${name}`, value]))
  })
}

/** Returns a final positional argument, after `--` if it starts with a dash. */
export function argumentWords(value: string): string[] {
  return value.startsWith('-') ? ['--', value] : [value]
}
