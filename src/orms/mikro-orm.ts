import type {Orm} from '../task/orm.js'
import {hasMethods} from './shape.js'

interface EntityManager {
  isInTransaction(): boolean
  transactional(work: (em: EntityManager) => Promise<void>): Promise<unknown>
  execute(sql: string, parameters: unknown[], method: 'all' | 'run'): Promise<unknown>
  flush(): Promise<void>
}

export const mikroOrm: Orm<EntityManager, EntityManager> = {
  name: 'MikroORM',
  recognize(value) {
    if (!hasMethods(value, 'transactional', 'isInTransaction', 'execute')) return undefined
    return (value as EntityManager).isInTransaction() ? 'transaction' : 'client'
  },
  transaction: (em, work) => em.transactional(work),
  query: (em, sql) => em.execute(sql, [], 'all'),
  execute: (em, sql) => em.execute(sql, [], 'run'),
  // Otherwise the entities of a savepoint that was rolled back would be written later.
  savepoint: (em, work) => em.transactional(work),
  flush: (em) => em.flush(),
}
