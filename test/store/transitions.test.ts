import {readdirSync, readFileSync} from 'node:fs'
import {fileURLToPath} from 'node:url'
import {expect, test} from 'vitest'

const source = fileURLToPath(new URL('../../src/', import.meta.url))

// An assignment follows `set` or a comma, or starts a clause. A comparison is written with `hasStatus`, or follows a keyword.
const ASSIGNMENT = /(\bset|,|sql`)\s*task_status = (?!\$\{sql\.lit)/

test('only transitions.ts changes the status of a task', () => {
  const files = readdirSync(source, {recursive: true, encoding: 'utf8'}).filter((name) => name.endsWith('.ts'))
  const writers = files.filter((name) => ASSIGNMENT.test(readFileSync(source + name, 'utf8')))
  expect(writers.map((name) => name.replaceAll('\\', '/'))).toEqual(['store/transitions.ts'])
})
