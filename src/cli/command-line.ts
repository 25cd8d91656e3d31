import type {Command, Interfaces} from '@oclif/core'
import {quote} from '../task/text.js'
import {unknownCommand} from './command-not-found.js'
import {UsageError} from './errors.js'

const isHelpFlag = (word: string): boolean => word === '--help' || word === '-h'

export interface CommandLine {
  /** The arguments to pass to oclif. */
  words: string[]
  /** The id of the command to run, if there is one. */
  id?: string | undefined
}

/** Refuses arguments that oclif would silently misread, and finds the command that --help is about. */
export function checkCommandLine(argv: string[], config: Interfaces.Config): CommandLine {
  const beforeDashes = argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv
  if (beforeDashes.some(isHelpFlag)) return {words: helpWords(argv, config)}
  const {name, command, rest} = splitCommandName(argv, config)
  if (command && rest.length === 0) refuseShellWithoutCompletion(command, config)
  if (command) refuseBooleanFlagValues(rest, command)
  // oclif would show the topic's help, and exit with 0.
  else if (name.length > 0 && rest[0] !== undefined) {
    throw unknownCommand(rest[0].startsWith('-') ? rest[0] : [...name, ...rest].join(':'), config)
  }
  return {words: argv, id: command?.id}
}

/** Splits the words into the longest prefix that names a command or topic, and the rest. */
function splitCommandName(words: string[], config: Interfaces.Config) {
  const isKnown = (id: string) => config.findCommand(id) ?? config.findTopic(id)
  const end = words.findIndex((_, index) => !isKnown(words.slice(0, index + 1).join(':')))
  const name = end === -1 ? words : words.slice(0, end)
  return {name, command: config.findCommand(name.join(':')), rest: words.slice(name.length)}
}

/** Keeps only the command's name and --help, because oclif would read other words as part of the name. */
function helpWords(argv: string[], config: Interfaces.Config): string[] {
  const words = argv.slice(argv[0] === 'help' ? 1 : 0).filter((word) => !isHelpFlag(word))
  const {name, command, rest} = splitCommandName(words, config)
  if (!command && rest[0]?.startsWith('-') === false) throw unknownCommand([...name, ...rest].join(':'), config)
  // In `--key $KEY` with KEY=-h, showing help would exit with 0 although nothing was done.
  const previous = argv[argv.indexOf('-h') - 1] ?? ''
  if (command && findFlag(previous, command)?.type === 'option') {
    throw new UsageError(`${previous} expects a value. If that is -h, write ${previous}=-h.`)
  }
  return [...name, '--help']
}

/** oclif reads `--yes=false` as `--yes` and a word, and the last word of `--ids 5 --force 1` as another id. */
function refuseBooleanFlagValues(words: string[], command: Command.Loadable): void {
  let isAfterIds = false
  for (let index = 0; index < words.length && words[index] !== '--'; index++) {
    const [spelling = '', value] = words[index]?.split('=') ?? []
    const type = findFlag(spelling, command)?.type
    if (type === 'option') isAfterIds = spelling === '--ids'
    if (type === 'option' && value === undefined) index++
    const isBeforeWord = /^(?!-.)./.test(words[index + 1] ?? '')
    if (type === 'boolean' && (value !== undefined || (isAfterIds && isBeforeWord))) {
      throw new UsageError(`${spelling} takes no value. Give it alone, or leave it out.`)
    }
  }
}

/** For any other shell, such as fish, the completion plugin prints empty instructions and a script that cannot work. */
function refuseShellWithoutCompletion({id, args}: Command.Loadable, {shell}: Interfaces.Config): void {
  const supported = id.startsWith('autocomplete') ? args.shell?.options : undefined
  if (!supported || supported.includes(shell) || shell.endsWith('\\bash.exe')) return
  const example = `task-cli ${id.replaceAll(':', ' ')} bash`
  throw new UsageError(
    `There is no completion for ${quote(shell)}. Name one of ${supported.join(', ')}, as in: ${example}`,
  )
}

function findFlag(spelling: string, command: Command.Loadable): Command.Flag.Cached | undefined {
  return Object.values(command.flags).find(
    ({name, aliases = [], char}) =>
      [name, ...aliases].some((long) => spelling === `--${long}`) || (char && spelling === `-${char}`),
  )
}

// Put before a value to hide its dash from oclif. NUL cannot occur in a command-line argument.
const ESCAPE = '\0'
/** Matches `--name=` if the value after it looks like a flag. A negative number does not. */
const BEFORE_DASHED_VALUE = /^--[\w-]+=(?=-[-a-z])/i

/** oclif reads the value in `--key=-yearly` as the flag -y, so such values are escaped during parsing. */
export async function parseDashedValues<Output extends Pick<Interfaces.ParserOutput, 'flags'>>(
  argv: string[],
  parse: (argv: string[]) => Promise<Output>,
): Promise<Output> {
  const end = argv.includes('--') ? argv.indexOf('--') : argv.length
  try {
    const output = await parse(
      argv.map((word, index) => (index < end ? word.replace(BEFORE_DASHED_VALUE, `$&${ESCAPE}`) : word)),
    )
    for (const [name, value] of Object.entries(output.flags)) output.flags[name] = unescapeValue(value)
    return output
  } catch (error) {
    if (error instanceof Error) error.message = error.message.replaceAll(ESCAPE, '')
    throw error
  }
}

function unescapeValue(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(unescapeValue)
  return typeof value === 'string' ? value.replace(ESCAPE, '') : value
}
