import {TASK_STATUSES} from '../task/status.js'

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
