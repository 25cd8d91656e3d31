import {distance as distanceBetween} from 'fastest-levenshtein'
import {isError} from './host.js'

const UNSTORABLE = /\0|\p{Surrogate}/u
const EVERY_UNSTORABLE = new RegExp(UNSTORABLE, 'gu')
const CONTROLS = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu

/** PostgreSQL refuses NUL, and UTF-8 has no way to write a lone surrogate. */
export function isStorable(text: string): boolean {
  return !UNSTORABLE.test(text)
}

/** Escapes the characters that a database cannot store, and cuts the text to about `length` characters. */
export function toStorable(text: string, length: number): string {
  const kept = text.length > length ? `${text.slice(0, length)}… (${text.length - length} more characters)` : text
  return kept.replace(EVERY_UNSTORABLE, escapeCharacter)
}

/** Formats a user's value for a message: short, on one line, and without terminal control characters. */
export function quote(value: unknown): string {
  if (typeof value === 'function') return 'a function'
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'an array' : 'an object'
  if (typeof value !== 'string') return String(value)
  return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value).replace(CONTROLS, escapeCharacter)
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
}

/** Returns a "Did you mean …?" hint, or undefined if no candidate is close to `word`. */
export function didYouMean(word: string, candidates: Iterable<string>): string | undefined {
  const meant = closestWord(word, candidates)
  return meant === undefined ? undefined : `Did you mean ${quote(meant)}?`
}

/** Returns the candidate that `word` most likely misspells, or undefined if no candidate is close enough. */
export function closestWord(word: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined
  let bestDistance = Math.min(3, Math.ceil(word.length / 4)) + 1
  for (const candidate of candidates) {
    const distance = distanceBetween(word.toLowerCase(), candidate.toLowerCase())
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance]
  }
  return best
}

/** Returns the message of anything that was thrown. */
export function messageOf(error: unknown): string {
  if (!isError(error)) return String(error)
  // Node reports a host with several addresses as an AggregateError with no message.
  const {errors} = error as Partial<AggregateError>
  return error.name === 'AggregateError' && errors?.length ? messageOf(errors[0]) : error.message
}
