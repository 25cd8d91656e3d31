// A database's own `lower` depends on its locale and version, and may know ASCII alone. So the letters that count as
// the same are worked out here, and each dialect searches for any of them.
import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'

/** Spellings whose other case has a different number of characters, and what each is searched as. */
export const RESPELLINGS: ReadonlyArray<readonly [from: string, to: string]> = [
  ['ß', 'ss'],
  ['ẞ', 'ss'],
  ['i\u0307', 'i'],
]

/** No later code point has a letter case. */
const LAST_CASED = 0x1ffff

let otherForms: Map<string, string[]> | undefined

/** Returns, for each character of the text, its forms in every letter case. The first is the plain lower-case form. */
export function formsOfLetters(text: string): string[][] {
  otherForms ??= findOtherForms()
  const respelled = RESPELLINGS.reduce((result, [from, to]) => result.replaceAll(from, to), text)
  return Array.from(respelled, fold).map((letter) => [letter, ...(otherForms?.get(letter) ?? [])])
}

/** Applies to `text` those of the `RESPELLINGS` that can matter to a search for `letters`. */
export function respell(text: Sql, letters: readonly string[][]): Sql {
  const wanted = plainForm(letters)
  const needed = RESPELLINGS.filter(([, to]) => wanted.includes(to))
  return needed.reduce((result, [from, to]) => sql`replace(${result}, ${from}, ${to})`, text)
}

export function plainForm(letters: readonly string[][]): string {
  return letters.map(([plain]) => plain).join('')
}

/** Going through upper case joins letters with two lower-case forms, such as σ and ς, or i and the Turkish ı. */
function fold(character: string): string {
  if (character === 'İ') return 'i'
  const upper = character.toUpperCase()
  return (upper.length === character.length ? upper : character).toLowerCase()
}

function findOtherForms(): Map<string, string[]> {
  const forms = new Map<string, string[]>()
  for (let point = 0; point <= LAST_CASED; point++) {
    const character = String.fromCodePoint(point)
    if (!/\p{Changes_When_Casemapped}/u.test(character)) continue
    const plain = fold(character)
    if (plain !== character) forms.set(plain, [...(forms.get(plain) ?? []), character])
  }
  return forms
}
