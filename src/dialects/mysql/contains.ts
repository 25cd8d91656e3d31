import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import {formsOfLetters, plainForm, respell} from '../shared/letter-case.js'

/** `lower` serves for ASCII. Every other form of a wanted letter is replaced, since servers know different letters. */
export function contains(text: Sql, part: string): Sql {
  const letters = formsOfLetters(part)
  const pairs = new Map(letters.flatMap(([plain, ...others]) => others.map((form) => [form, plain])))
  const replacements = [...pairs]
    .filter(([form]) => !/[A-Z]/.test(form))
    .map(([form, plain]) => sql`, ${form}, ${plain})`)
  const opening = sql.raw('replace('.repeat(replacements.length))
  const folded = sql`${opening}lower(${respell(text, letters)})${sql.join(replacements, sql``)}`
  return sql`instr(cast(${folded} as binary), cast(${plainForm(letters)} as binary)) > 0`
}
