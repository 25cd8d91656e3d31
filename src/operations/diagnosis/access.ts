// What keeps this role from the tables: missing rights, row-level security and locks.
import {sql} from 'kysely'
import type {Sql} from '../../database/compile.js'
import type {Tables} from '../../database/tables.js'
import {VERSION_1_COLUMNS} from '../../schema/versions/001-initial.js'
import {problem, warning} from '../../task/findings.js'
import type {Finding} from '../../task/reports.js'
import {quote} from '../../task/text.js'
import {type Examiner, ROLES} from './examiner.js'

type Right = 'select' | 'update' | 'delete' | 'insert'

// The insert is last, because it may fail for other reasons and hide the rest.
const EVERY_RIGHT: readonly Right[] = ['select', 'update', 'delete', 'insert']
const NEEDED: Record<string, readonly Right[]> = {
  migrations: ['select'],
  settings: ['select'],
  keys: ['select', 'update', 'insert'],
  upkeep: ['select', 'update', 'insert'],
}

/** Asks the server with statements that match no row, so the answer holds however the rights were given. */
export async function diagnoseAccess(examiner: Examiner): Promise<Finding[]> {
  const {probing, store} = examiner
  const {grant, findHiding} = probing
  if (!grant) return []
  const findings: Finding[] = []
  const hiding = findHiding ? await examiner.run(() => findHiding(store.locatedTables, ROLES)) : []
  for (const {description, removal} of hiding) {
    const message = `This role may be kept from rows, and doctor from seeing them, by ${description}.`
    findings.push(warning('access', message, `As the owner, run: ${removal}`))
  }
  for (const role of ROLES) {
    const needed = NEEDED[role] ?? EVERY_RIGHT
    const table = quote(store.locatedTables.nameOf(role))
    const remedy = async (rights: readonly Right[]): Promise<string> =>
      `As an administrator, run: ${await examiner.run(() => grant(store.locatedTables, role, rights.join(', ')))}`
    const wanted = role === 'settings' ? EVERY_RIGHT : needed
    const refusal = await tryRights(examiner, role, wanted)
    // One lock is enough to report, and each costs a wait.
    if (refusal?.cause === 'locked')
      return [...findings, ...(await diagnoseLock(examiner, 'access', `The table ${table} is locked`))]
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

/** `subject` starts the sentence. */
export async function diagnoseLock(examiner: Examiner, check: string, subject: string): Promise<Finding[]> {
  const named = await nameLockHolders(examiner, check, subject)
  return named.length > 0
    ? named
    : [problem(check, `${subject} by a session that doctor cannot see.`, examiner.probing.lockAdvice)]
}

/** With `taskIds`, the lock is looked for on those rows. */
export async function nameLockHolders(
  examiner: Examiner,
  check: string,
  subject: string,
  taskIds?: readonly string[],
): Promise<Finding[]> {
  const {findLockHolders} = examiner.probing
  const holders = findLockHolders
    ? await examiner.run(() => findLockHolders(examiner.store.locatedTables, ROLES, taskIds))
    : []
  return holders.map(({description, removal}) =>
    problem(check, `${subject} by ${description}.`, `End its transaction, if need be with: ${removal}`),
  )
}

async function tryRights(
  examiner: Examiner,
  role: string,
  rights: readonly Right[],
): Promise<{right: Right; cause: string | undefined} | undefined> {
  let right: Right = 'select'
  try {
    await examiner.run(function* () {
      for (right of rights) yield emptyStatement(examiner.store.locatedTables, role, right)
    })
    return undefined
  } catch (error) {
    return {right, cause: examiner.causeOf(error)}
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
