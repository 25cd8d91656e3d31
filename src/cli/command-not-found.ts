import type {Hook, Interfaces} from '@oclif/core'
import {TASK_STATUSES} from '../task/status.js'
import {closestWord, quote} from '../task/text.js'
import {UsageError} from './errors.js'

/** The names that other queue tools use for our commands. */
const SYNONYMS = new Map(
  Object.entries({
    rerun: ['retry', 'requeue', 'replay'],
    enqueue: ['add', 'push', 'submit', 'run'],
    purge: ['delete', 'clean', 'prune', 'rm'],
    status: ['stats', 'top', 'info'],
    resume: ['unpause'],
    cancel: ['kill', 'abort'],
    autocomplete: ['completion'],
    'inspect tasks': ['list', 'ls', 'inspect list'],
    'inspect task': ['show', 'get'],
    'worker start': ['work'],
    'worker list': ['workers'],
    'schedule list': ['cron', 'schedules'],
    'schedule set': ['schedule add'],
    'schedule remove': ['schedule delete', 'schedule rm'],
  }).flatMap(([command, names]) => names.map((name) => [name, command] as const)),
)

/** Returns an error that suggests a command. The suggestion is never run, because it might be `purge`. */
export function unknownCommand(id: string, config: Interfaces.Config): UsageError {
  if (/^-v$/i.test(id)) return new UsageError('Did you mean "task-cli --version"?')
  if (id.startsWith('-')) return new UsageError('Flags go after the command, as in "task-cli status --database URL".')
  const words = id.split(':')
  // If a command has no arguments, oclif reads the words after it as part of its name.
  for (const length of [2, 1]) {
    const command = config.findCommand(words.slice(0, length).join(':'))
    if (!command) continue
    const name = `task-cli ${words.slice(0, length).join(' ')}`
    const flag = flagForStrayWords(words.slice(length), Object.keys(command.flags))
    const advice = flag ? `Did you mean "${name} --${flag}"?` : `See "${name} --help".`
    return new UsageError(`"${name}" takes only flags. ${advice}`)
  }
  const meant = suggest(words, config)
  const topic = config.findTopic(words[0] ?? '') ? `${words[0]} ` : ''
  const advice = meant ? `Did you mean "task-cli ${meant}"?` : `See "task-cli ${topic}--help".`
  // Later words are not echoed: they may be a URL with a password, which oclif has split at its colons.
  return new UsageError(
    `There is no command ${quote(words.slice(0, topic || meant?.includes(' ') ? 2 : 1).join(' '))}. ${advice}`,
  )
}

function suggest([first = '', second]: string[], config: Interfaces.Config): string | undefined {
  if (first === 'inspect' && /^\d+$/.test(second ?? '')) return `inspect task ${second}`
  const names = config.commands.filter(({hidden}) => !hidden).map(({id}) => id.replaceAll(':', ' '))
  const meanings = new Map([
    ...names.map((name) => [name.split(' ').at(-1) ?? name, name] as const),
    ...config.topics.filter(({hidden}) => !hidden).map(({name}) => [name, name.replaceAll(':', ' ')] as const),
    ...names.map((name) => [name, name] as const),
    ...SYNONYMS,
  ])
  const guesses = config.findTopic(first) ? [`${first} ${second}`] : [second ? `${first} ${second}` : first, first]
  return guesses.map((guess) => meanings.get(closestWord(guess, meanings.keys()) ?? '')).find(Boolean)
}

const hook: Hook.CommandNotFound = async ({id, config}) => {
  throw unknownCommand(id, config)
}

export default hook

const SHAPES = [
  ['ids', /^\d[\d,-]*$/],
  ['status', new RegExp(`^(${TASK_STATUSES.join('|')})$`, 'i')],
  ['key', /^[a-z][\w.-]*$/i],
] as const

/** Guesses the flag that the user left out. Returns `ids 42` for `rerun 42`. */
export function flagForStrayWords(words: readonly unknown[], flagNames: readonly string[]): string | undefined {
  const value = words.join(',')
  if (flagNames.includes('argument') && /^[[{]/.test(value)) return 'argument'
  const [name] = SHAPES.find(([flag, shape]) => flagNames.includes(flag) && shape.test(value)) ?? []
  return name && `${name} ${value}`
}
