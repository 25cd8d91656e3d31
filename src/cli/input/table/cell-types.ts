import type {StandardSchemaV1} from '@standard-schema/spec'
import {InvalidArgumentError} from '../../../task/errors.js'
import {decodeJson} from '../../../task/json.js'
import {quote} from '../../../task/text.js'
import {NULL_CELL} from './rows.js'
import {fieldOf} from './schema-fields.js'

/** Limits the search if the schema does not say which field is wrong, as with a union. */
const MAX_COMBINATIONS = 1000

/** One way to read a cell. `json` is undefined if the field is left out. */
interface Reading {
  json: string | undefined
  label: string
}

const NULL_READINGS: Reading[] = [
  {json: 'null', label: 'as null'},
  {json: undefined, label: 'left out'},
]

interface Cell {
  name: string
  text: string
  /** The ways to read the cell, in the order in which they are tried. Plain text is first. */
  readings: Reading[]
  chosen: number
  /** The schema's error message for each reading that was tried. */
  rejections: string[]
}

export function rowAsText(names: string[], texts: string[]): string {
  const values = texts.map((text) => JSON.stringify(text === NULL_CELL ? null : text))
  return `{${names.map((name, index) => `${JSON.stringify(name)}:${values[index]}`).join(',')}}`
}

/**
 * Returns the row as JSON that the schema accepts. A Standard Schema does not reveal its types, so each cell is first
 * tried as text, and is read another way only if the schema rejects that. So `01234` stays a postcode.
 */
export async function rowForSchema(
  schema: StandardSchemaV1,
  names: string[],
  texts: string[],
  usesDecimalComma: boolean,
): Promise<string> {
  const cells = names.map((name, index): Cell => {
    const text = texts[index] ?? ''
    return {name, text, readings: readingsOf(text, usesDecimalComma), chosen: 0, rejections: []}
  })
  const validate = async (json: string) => (await schema['~standard'].validate(decodeJson(json))).issues
  for (;;) {
    const json = toJson(cells)
    const issues = await validate(json)
    if (!issues) return json
    if (tryNextReadings(cells, issues)) continue
    if (issues.some((issue) => fieldOf(issue) === undefined)) {
      let tries = 0
      for (const other of otherReadings(cells)) {
        if (!(await validate(other))) return other
        if (++tries === MAX_COMBINATIONS) break
      }
    }
    throw new InvalidArgumentError(`The row does not fit the task's schema. ${explain(cells, issues)}`)
  }
}

function readingsOf(text: string, usesDecimalComma: boolean): Reading[] {
  if (text === NULL_CELL) return NULL_READINGS
  const readings: Reading[] = [{json: JSON.stringify(text), label: 'as text'}]
  const add = (json: string | undefined, label: string): number => readings.push({json, label})
  const word = text.trim()
  if (word === '') add(undefined, 'left out')
  if (/^(null)?$/i.test(word)) add('null', 'as null')
  else if (/^[+-]?(\d+(\.\d+)?|\.\d+)(e[+-]?\d+)?$/i.test(word)) {
    const number = word.replace(/^\+?(-?)0*(?=\d)/, '$1').replace(/^\+?(-?)\./, (_, sign: string) => `${sign}0.`)
    if (!(usesDecimalComma && isGrouped(word))) add(number, 'as a number')
  } else if (/^[[{]/.test(word) && isJson(word)) add(word, 'as JSON')
  if (/^(true|yes|1)$/i.test(word)) add('true', 'as true')
  if (/^(false|no|0)$/i.test(word)) add('false', 'as false')
  return readings
}

/** True for a number such as 1.234, which means 1234 in locales that use a decimal comma. */
function isGrouped(word: string): boolean {
  return /^[+-]?[1-9]\d{0,2}\.\d{3}$/.test(word)
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

function toJson(cells: Cell[]): string {
  let members = ''
  for (const {name, readings, chosen} of cells) {
    const json = readings[chosen]?.json
    if (json !== undefined) members += `${members && ','}${JSON.stringify(name)}:${json}`
  }
  return `{${members}}`
}

/** Moves each rejected cell to its next reading. Returns false if no cell has another reading. */
function tryNextReadings(cells: Cell[], issues: readonly StandardSchemaV1.Issue[]): boolean {
  let hasMoved = false
  for (const cell of cells) {
    const issue = issues.find((candidate) => fieldOf(candidate) === cell.name)
    if (!issue) continue
    cell.rejections[cell.chosen] = issue.message
    if (cell.chosen + 1 === cell.readings.length) continue
    cell.chosen++
    hasMoved = true
  }
  return hasMoved
}

/** Yields the row with one cell read another way, then two, and so on, so that most cells stay text. */
function* otherReadings(cells: Cell[]): Generator<string> {
  const open = cells.filter(({readings, chosen}) => chosen + 1 < readings.length)
  function* vary(from: number, count: number): Generator<string> {
    if (count === 0) return yield toJson(cells)
    for (const [offset, cell] of open.slice(from, open.length - count + 1).entries()) {
      const first = cell.chosen
      for (cell.chosen++; cell.chosen < cell.readings.length; cell.chosen++) yield* vary(from + offset + 1, count - 1)
      cell.chosen = first
    }
  }
  for (let count = 1; count <= open.length; count++) yield* vary(0, count)
}

function explain(cells: Cell[], issues: readonly StandardSchemaV1.Issue[]): string {
  const explanations = issues.map((issue) => {
    const field = fieldOf(issue)
    if (field === undefined) return issue.message
    const cell = cells.find(({name}) => name === field)
    if (cell) return explainCell(cell)
    return `There is no column ${quote(field)} among ${cells
      .slice(0, 20)
      .map(({name}) => quote(name))
      .join(', ')}`
  })
  return `${[...new Set(explanations)].slice(0, 5).join('. ')}.`
}

function explainCell({name, text, readings, rejections}: Cell): string {
  const reasons =
    new Set(rejections).size === 1
      ? rejections[0]
      : rejections.map((rejection, index) => `${readings[index]?.label}, ${rejection}`).join('; ')
  const isWrittenNumber = readings.length === 1 && /^[+-]?(\d+,\d+|\d{1,3}([.,'’\s]\d{3})+([.,]\d+)?)$/.test(text)
  const advice = isWrittenNumber ? ' (write a number with a decimal point and no grouping, like 1234.5)' : ''
  const shown = text === NULL_CELL ? 'NULL' : text === '' ? 'empty' : quote(text)
  return `Column ${quote(name)} is ${shown}: ${reasons}${advice}`
}
