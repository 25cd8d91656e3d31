import type {Orm} from '../task/orm.js'
import {hasMethods} from './shape.js'

interface Prisma {
  /** A transaction has it since Prisma 7.5, where it opens a savepoint. */
  $transaction(work: (tx: Prisma) => Promise<void>): Promise<unknown>
  $queryRawUnsafe(sql: string): unknown
  $executeRawUnsafe(sql: string): unknown
}

const canNest = (tx: Prisma): boolean => hasMethods(tx, '$transaction')

export const prisma: Orm<Prisma, Prisma> = {
  name: 'Prisma',
  recognize(value) {
    if (!hasMethods(value, '$queryRawUnsafe', '$executeRawUnsafe')) return undefined
    return hasMethods(value, '$connect') ? 'client' : 'transaction'
  },
  transaction: (client, work) => client.$transaction(work),
  query: (tx, sql) => tx.$queryRawUnsafe(sql),
  execute(tx, sql, kind) {
    // Prisma prepares every raw statement, and MySQL cannot prepare these.
    if (kind === 'mysql' && canNest(tx)) {
      if (sql.startsWith('savepoint ')) return holdSavepoint(tx)
      if (/^(release|rollback to) savepoint /.test(sql)) return endSavepoint(tx, sql.startsWith('release'))
    }
    return tx.$executeRawUnsafe(sql)
  },
  savepoint: (tx, work) => (canNest(tx) ? tx.$transaction(work) : undefined),
}

/** Ends the savepoint that is held open in each transaction. The manager never sends one inside another. */
const held = new WeakMap<Prisma, (keep: boolean) => Promise<unknown>>()

/** Prisma closes a transaction in which a savepoint could not be released, and then no longer says why. */
const failures = new WeakMap<Prisma, unknown>()

function holdSavepoint(tx: Prisma): Promise<void> {
  if (failures.has(tx)) return Promise.reject(failures.get(tx))
  return new Promise((onOpen, onFailure) => {
    const ended: Promise<unknown> = tx.$transaction(
      () =>
        new Promise((release, rollBack) => {
          held.set(tx, (keep) => {
            if (keep) release()
            else rollBack(new Error('The savepoint is rolled back.'))
            return keep ? ended : ended.catch(() => {})
          })
          onOpen()
        }),
    )
    ended.catch(onFailure)
  })
}

async function endSavepoint(tx: Prisma, keep: boolean): Promise<void> {
  const end = held.get(tx)
  held.delete(tx)
  await end?.(keep).catch((error: unknown) => {
    failures.set(tx, error)
    throw error
  })
}
