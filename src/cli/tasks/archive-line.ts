// One task as one line of an archive, written and read so that its argument and result keep every character.
import {type ArchivedTask, checkArchivedTask} from '../../task/archived.js'
import type {StoredTask} from '../../task/record.js'
import {storedJson, toJson} from '../output/json.js'

export const LINE_START = '{"id":"1","key":'

const JSON_FIELDS = ['argument', 'result'] as const
const STRINGS_AND_SIGNS = /"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{},]/g

/**
 * Returns the task as one line. If the line cannot show the stored text exactly, it also gets `argumentText` or
 * `resultText`.
 */
export function toArchiveLine({id, ...rest}: StoredTask): string {
  const exact = JSON_FIELDS.map((name) => {
    const text = rest[`${name}Text`]
    return text === null || textOf(storedJson(text)) === text ? '' : `,"${name}Text":${toJson(text)}`
  })
  return `${toJson({id, ...rest}).slice(0, -1)}${exact.join('')}}`
}

/** Throws a `SyntaxError` if the line is not JSON. */
export function parseArchiveLine(line: string): ArchivedTask {
  const task = JSON.parse(line) as Record<string, unknown> | null
  const members = membersOf(line)
  const texts = JSON_FIELDS.filter((name) => members.has(name)).map((name) => {
    const [written = '', exact] = [members.get(name), task?.[`${name}Text`]]
    // If the two disagree, someone has edited the value.
    const agrees = typeof exact === 'string' && withoutSpaces(storedJson(exact)) === withoutSpaces(written)
    return [`${name}Text`, agrees ? exact : textOf(written)]
  })
  return checkArchivedTask({...task, ...Object.fromEntries(texts)})
}

/** A task without an argument or a result is written with `null`. */
function textOf(json: string): string | null {
  return json === 'null' ? null : json
}

function withoutSpaces(json: string): string {
  return json.replace(/("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g, '$1')
}

/** Returns the text of each member of a valid JSON object. Parsing a member would round its numbers. */
function membersOf(json: string): Map<string, string> {
  const members = new Map<string, string>()
  let depth = 0
  let open: {name: string; start: number} | undefined
  for (const {0: token, index} of json.matchAll(STRINGS_AND_SIGNS)) {
    if (depth === 1 && !open && token.startsWith('"')) open = {name: token.slice(1, -1), start: index + token.length}
    else if (depth === 1 && open && (token === ',' || token === '}')) {
      members.set(open.name, json.slice(open.start, index).trim().slice(':'.length).trim())
      open = undefined
    }
    if (token === '{' || token === '[') depth++
    else if (token === '}' || token === ']') depth--
  }
  return members
}
