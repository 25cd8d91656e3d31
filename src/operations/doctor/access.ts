// The `access` check: missing rights, row-level security and locks that keep this database user from the tables.
import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Tables} from '../../database/tables.js'
import {VERSION_1_COLUMNS} from '../../schema/versions/001-initial.js'
import {problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {quote} from '../../task/text.js'
import {type CheckRunner, TABLE_ROLES} from './check-runner.js'

type Right = 'select' | 'update' | 'delete' | 'insert'

// The insert is last, because it may fail for other reasons and hide the rest.
const EVERY_RIGHT: readonly Right[] = ['select', 'update', 'delete', 'insert']
const NEEDED: Record<string, readonly Right[]> = {
  migrations: ['select'],
  settings: ['select'],
  keys: ['select', 'update', 'insert'],
  upkeep: ['select', 'update', 'insert'],
}

/** Tries each right with a statement that matches no row. So the answer is right however the rights were granted. */
export async function diagnoseAccess(runner: CheckRunner): Promise<Finding[]> {
  const {probing, store} = runner
  const {grant, findHiding} = probing
  if (!grant) return []
  const findings: Finding[] = []
  const hiding = findHiding ? await runner.run(() => findHiding(store.locatedTables, TABLE_ROLES)) : []
  for (const {description, removal} of hiding) {
    const message = `This role may be kept from rows, and doctor from seeing them, by ${description}.`
    findings.push(warning('access', message, `As the owner, run: ${removal}`))
  }
  for (const role of TABLE_ROLES) {
    const needed = NEEDED[role] ?? EVERY_RIGHT
    const table = quote(store.locatedTables.nameOf(role))
    const remedy = async (rights: readonly Right[]): Promise<string> =>
      `As an administrator, run: ${await runner.run(() => grant(store.locatedTables, role, rights.join(', ')))}`
    const wanted = role === 'settings' ? EVERY_RIGHT : needed
    const refusal = await tryRights(runner, role, wanted)
    // One lock is enough to report, and each costs a wait.
    if (refusal?.cause === 'locked')
      return [...findings, ...(await diagnoseLock(runner, 'access', `The table ${table} is locked`))]
    // Without a right on the schema, the server does not even say which table is meant.
    if (refusal?.cause !== 'denied' || hiding.some(({removal}) => removal.startsWith('grant'))) continue
    const lacks = `This role lacks the ${refusal.right} right on the table ${table}`
    findings.push(
      needed.includes(refusal.right)
        ? problem('access', `${lacks}, which a worker needs.`, await remedy(wanted))
        : warning('access', `${lacks}, so its workers cannot store their timeouts.`, await remedy(wanted)),
    )
  }
  return findings
}

/** Returns who holds a lock on the tables, or else how to find out. `subject` starts each message. */
export async function diagnoseLock(runner: CheckRunner, check: string, subject: string): Promise<Finding[]> {
  const named = await nameLockHolders(runner, check, subject)
  return named.length > 0
    ? named
    : [problem(check, `${subject} by a session that doctor cannot see.`, runner.probing.lockAdvice)]
}

/** Returns a finding for each holder of a lock on the tables. If `taskIds` is given, it looks at those rows instead. */
export async function nameLockHolders(
  runner: CheckRunner,
  check: string,
  subject: string,
  taskIds?: readonly string[],
): Promise<Finding[]> {
  const {findLockHolders} = runner.probing
  const holders = findLockHolders
    ? await runner.run(() => findLockHolders(runner.store.locatedTables, TABLE_ROLES, taskIds))
    : []
  return holders.map(({description, removal}) =>
    problem(check, `${subject} by ${description}.`, `End its transaction, if need be with: ${removal}`),
  )
}

async function tryRights(
  runner: CheckRunner,
  role: string,
  rights: readonly Right[],
): Promise<{right: Right; cause: string | undefined} | undefined> {
  let right: Right = 'select'
  try {
    await runner.run(function* () {
      for (right of rights) yield emptyStatement(runner.store.locatedTables, role, right)
    })
    return undefined
  } catch (error) {
    return {right, cause: runner.causeOf(error)}
  }
}

function emptyStatement(tables: Tables, role: string, right: Right): Sql {
  const table = tables.identifier(role)
  const column = sql.raw(VERSION_1_COLUMNS[role]?.at(-1) ?? '')
  const nothing = sql`select ${column} from ${table} where false`
  return {
    select: nothing,
    update: sql`update ${table} set ${column} = ${column} where false`,
    delete: sql`delete from ${table} where false`,
    insert: sql`insert into ${table} (${column}) ${nothing}`,
  }[right]
}
