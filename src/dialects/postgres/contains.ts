import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import {formsOfLetters, RESPELLINGS} from '../shared/letter-case.js'

/** Searches the text's UTF-8 bytes in hexadecimal, because the database's encoding may lack some of the letters. */
export function contains(text: Sql, part: string): Sql {
  let pattern = patternOf(part)
  for (const to of new Set(RESPELLINGS.map(([, to]) => to))) {
    const others = RESPELLINGS.filter((pair) => pair[1] === to).map(([from]) => toHex(from))
    const usual = patternOf(to)
    pattern = pattern.replaceAll(usual, anyOf([usual, ...others]))
  }
  // The start keeps a match from beginning in the middle of a byte.
  return sql`encode(convert_to(${text}, 'UTF8'), 'hex') ~ ${`^(?:..)*${pattern}`}::text`
}

function patternOf(text: string): string {
  return formsOfLetters(text)
    .map((forms) => anyOf(forms.map(toHex)))
    .join('')
}

function anyOf(patterns: readonly string[]): string {
  return `(?:${patterns.join('|')})`
}

function toHex(text: string): string {
  return Buffer.from(text).toString('hex')
}
