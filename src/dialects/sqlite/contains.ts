import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import {formsOfLetters, respell} from '../shared/letter-case.js'

/** Uses `glob`, because an application's connection has no function of ours. */
export function contains(text: Sql, part: string): Sql {
  const letters = formsOfLetters(part)
  const pattern = letters.map((forms) => forms.join('')).map((set) => (/^[^*?[]$/u.test(set) ? set : `[${set}]`))
  return sql`${respell(text, letters)} glob ${`*${pattern.join('')}*`}`
}
