// The `indexes` and `additions` checks: how the tables differ from what `migrate` made.
import {type FoundIndex, indexDefinitionOf} from '../../database/probing.js'
import {readMissingIndexes} from '../../schema/catalog.js'
import {VERSIONS} from '../../schema/versions/list.js'
import {orOk, problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {quote} from '../../task/text.js'
import {type CheckRunner, TABLE_ROLES} from './check-runner.js'

/** The words that PostgreSQL adds to, or takes from, a definition when it prints it. */
const IGNORED_WORDS = new Set('else null any array in text boolean integer bigint character varying asc'.split(' '))
/** Every insert of ours fills these, if the table has them. */
const ALWAYS_WRITTEN = ['id', 'name', 'version', 'task_key', 'task_status', 'extra', 'created_at', 'updated_at']

interface WantedIndex {
  name: string
  on: string
  create: string
}

function wantedIndexes({store}: CheckRunner, version = VERSIONS.length): WantedIndex[] {
  const parts = VERSIONS.slice(0, version).flatMap(({parts}) => parts[store.dialect.kind])
  return parts.filter((part) => 'index' in part).map((part) => ({...part, name: store.tables.indexName(part.index)}))
}

export async function diagnoseIndexes(runner: CheckRunner, version: number): Promise<Finding[]> {
  const {context, probing} = runner
  const wanted = wantedIndexes(runner, version)
  const missing = await context.run(({dialect, tables}) =>
    readMissingIndexes(dialect, tables, VERSIONS.slice(0, version)),
  )
  const found: FoundIndex[] = []
  for (const role of new Set(wanted.map(({on}) => on))) {
    const names = wanted.filter(({on}) => on === role).map(({name}) => name)
    found.push(...(await context.run(({tables}) => probing.describeIndexes(tables, role, names))))
  }
  const faults = wanted.flatMap(({name, create}) => {
    const index = found.find((other) => isSameName(other.name, name))
    const isWrong = index !== undefined && !isDefinedAs(index, create)
    const wrong = `The index ${quote(name)} is not the one that task-cli needs: it is switched off, defined differently, or of another table.`
    return [
      isWrong && problem('indexes', wrong, `Before you migrate, run: ${index.removal}`),
      (isWrong || missing.includes(name)) &&
        problem('indexes', `The index ${quote(name)} is missing or invalid.`, 'Run: task-cli migrate'),
    ]
  })
  return orOk(faults, 'indexes', 'Every index is in place.')
}

function isSameName(left: string, right: string): boolean {
  return left.toLowerCase() === right.toLowerCase()
}

/** Compares the words and numbers in their order, because servers print a definition in their own way. */
function isDefinedAs({isUnique, definition}: FoundIndex, create: string): boolean {
  const wordsOf = (text: string): string =>
    (text.toLowerCase().match(/\w+|<>/g) ?? []).filter((word) => !IGNORED_WORDS.has(word)).join(' ')
  return isUnique === create.startsWith('create unique') && wordsOf(definition) === wordsOf(indexDefinitionOf(create))
}

/** Warns of triggers and constraints that others added. A test task cannot show what they do to other tasks. */
export async function diagnoseAdditions(runner: CheckRunner): Promise<Finding[]> {
  const {context, probing, store} = runner
  const ours = wantedIndexes(runner)
  const faults: Finding[] = []
  for (const role of TABLE_ROLES.filter((role) => role !== 'migrations')) {
    const additions = await context.run(({tables}) => probing.findAdditions(tables, role))
    const indexes = await context.run(({tables}) => probing.describeIndexes(tables, role, []))
    // A unique index that includes the id refuses nothing.
    const refusing = indexes
      .filter(
        ({name, isUnique, definition}) =>
          isUnique && !/\bid\b/.test(definition) && !ours.some((own) => isSameName(own.name, name)),
      )
      .map(({name, removal}) => ({description: `the unique index ${quote(name)}`, removal}))
    for (const {description, removal} of [
      ...additions.filter(({column = ''}) => !ALWAYS_WRITTEN.includes(column)),
      ...refusing,
    ]) {
      const message = `The table ${quote(store.tables.nameOf(role))} has ${description}, which task-cli did not make. doctor cannot see which rows it refuses or changes.`
      faults.push(
        warning('additions', message, `If tasks fail or go missing, and you can do without it, run: ${removal}`),
      )
    }
  }
  return orOk(
    faults,
    'additions',
    'This role sees no trigger, constraint or required column that was added to the tables.',
  )
}
