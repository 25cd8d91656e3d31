import type {Kysely} from 'kysely'
import {ApplicationDatabase} from '../database/application-database.js'
import type {Query} from '../database/connection.js'
import {isKysely, queryThrough} from '../database/kysely-handles.js'
import {OrmGuard} from '../database/orm-guard.js'
import {queryThroughOrm} from '../database/orm-statements.js'
import {type Session, transactionSession} from '../database/session.js'
import {findOrm} from '../orms/list.js'
import type {Runtime} from '../runtime/runtime.js'
import {hasCode, InvalidOptionError, InvalidStateError} from '../task/errors.js'
import type {Orm} from '../task/orm.js'
import {kyselySource, type TransactionSource} from './transaction-source.js'

const PRISMA_CANNOT_BEGIN = 'P2028'

/** Returns the source for the `db` of `transaction(db, callback)`. Throws unless `db` can open transactions. */
export function sourceFor(runtime: Runtime, db: unknown): TransactionSource {
  const found = findOrm(db, runtime.settings.orms)
  if (found?.role === 'client') return ormSource(runtime, found.orm, db as object)
  if (isKysely(db) && !db.isTransaction) return otherKyselySource(runtime, db)
  if (found || isKysely(db)) {
    throw new InvalidOptionError(
      `transaction was given an open ${found?.orm.name ?? 'Kysely'} transaction, whose commit it cannot see. Give it the ORM's client, or enqueue with runWithTx(tx, …).`,
    )
  }
  throw new InvalidOptionError(
    'Before its callback, transaction takes the client of Drizzle, Prisma, TypeORM, Sequelize, Knex, MikroORM (its em), postgres.js or Kysely. The orms option adds others.',
  )
}

function otherKyselySource({store, settings}: Runtime, db: Kysely<unknown>): TransactionSource {
  const opener = new ApplicationDatabase(db, {...settings, onStatement: store.database.onStatement})
  if (settings.dryRun) return kyselySource(opener)
  const session = transactionSession(store.database, queryThrough(db))
  const verify = once(async () => store.sameDatabase.check(session, 'The Kysely instance'))
  return {...kyselySource(opener, store.database), verify}
}

function ormSource({store, settings}: Runtime, orm: Orm, client: object): TransactionSource {
  const {database, dialect, sameDatabase} = store
  const sessionOn = (query: Query): Session => transactionSession(database, query, dialect.compileInline)
  // In a transaction of its own, because PostgreSQL sets an isolation level only before a transaction's first query.
  const verify = once(() =>
    committing(orm, client, async (tx) => {
      const session = sessionOn(queryThroughOrm(orm, tx, dialect.kind))
      await sameDatabase.check(session, `The ${orm.name} client`)
      await sameDatabase.checkLibrary(session, `The ${orm.name} client`)
    }),
  )
  return {
    isKysely: false,
    // Any other error may be the ORM's own, such as for a client that was never initialised. Waiting would not help.
    lacksConnection: (error) => hasCode(error, PRISMA_CANNOT_BEGIN),
    ...(!settings.dryRun && {verify}),
    open: (options, work) =>
      committing(orm, client, (tx) => {
        let innermost = tx
        const query: Query = (statement) => queryThroughOrm(orm, innermost, dialect.kind)(statement)
        const session = sessionOn(query)
        const guard = new OrmGuard({...options, database, query, session})
        const guarded: Session = {
          run: (operation) =>
            session.run(function* () {
              yield* guard.requireOpen()
              return yield* operation()
            }),
        }
        const savepoint = (inside: (inner: object) => Promise<void>): PromiseLike<unknown> | undefined => {
          const outer = innermost
          return orm.savepoint?.(outer, (inner) => {
            innermost = inner
            return inside(inner).finally(() => {
              innermost = outer
            })
          })
        }
        return guard.around(() => work({tx, query, session: guarded, guard, savepoint, flush: (of) => orm.flush?.(of)}))
      }),
  }
}

/** Resolves only if `work` has resolved and the ORM has then committed. Rejects with the error of `work`, if it has one. */
async function committing(orm: Orm, client: object, work: (tx: object) => Promise<void>): Promise<void> {
  let outcome: 'done' | {error: unknown} | undefined
  try {
    await orm.transaction(client, async (tx) => {
      try {
        await work(tx)
        outcome = 'done'
      } catch (error) {
        outcome = {error}
        throw error
      }
    })
  } catch (error) {
    // Some ORMs throw the rollback's error instead.
    throw typeof outcome === 'object' ? outcome.error : error
  }
  if (outcome === 'done') return
  throw (
    outcome?.error ??
    new InvalidStateError(
      `The ${orm.name} transaction was ended by hand. Return from the callback to commit, or throw to roll back.`,
    )
  )
}

/** Calls `check` until it has passed once. Concurrent callers share one call. */
function once(check: () => Promise<void>): () => Promise<void> {
  let passed: Promise<void> | undefined
  return () => {
    passed ??= check().catch((error: unknown) => {
      passed = undefined
      throw error
    })
    return passed
  }
}
