import type {Orm} from '../task/orm.js'
import {withFence} from './fence.js'
import {whenFree} from './one-connection.js'
import {hasMethods} from './shape.js'

interface DataSource {
  createQueryRunner(): QueryRunner
  createEntityManager(runner: QueryRunner): EntityManager
}

interface EntityManager {
  /** Before TypeORM 1.0 it is named `connection`. */
  dataSource?: DataSource
  connection: DataSource
  queryRunner?: QueryRunner
  transaction(work: () => Promise<void>): Promise<void>
}

interface QueryRunner {
  isTransactionActive: boolean
  query(
    sql: string,
    parameters: undefined,
    structured: true,
  ): Promise<{raw: unknown; records: unknown[]; affected?: number}>
  release(): Promise<void>
}

type Tx = EntityManager | QueryRunner

const isDataSource = (value: object): value is DataSource => hasMethods(value, 'createQueryRunner', 'getRepository')
const isManager = (value: object): value is EntityManager => hasMethods(value, 'getRepository', 'withRepository')
const isRunner = (value: object): value is QueryRunner => hasMethods(value, 'startTransaction', 'hasTable')
const runnerOf = (tx: Tx): QueryRunner => (isRunner(tx) ? tx : tx.queryRunner) as QueryRunner

export const typeorm: Orm<DataSource | EntityManager, Tx> = {
  name: 'TypeORM',
  recognize(value) {
    if (isDataSource(value)) return 'client'
    if (isManager(value)) return value.queryRunner?.isTransactionActive ? 'transaction' : 'client'
    return isRunner(value) ? 'transaction' : undefined
  },
  async transaction(client, work) {
    const source = isDataSource(client) ? client : (client.dataSource ?? client.connection)
    const lent = isDataSource(client) ? undefined : client.queryRunner
    const runner = lent ?? source.createQueryRunner()
    // On SQLite all transactions share the runner and its manager, so each gets a manager of its own.
    const tx = source.createEntityManager(runner)
    try {
      await whenFree(
        () => runner.isTransactionActive,
        () => tx.transaction(() => withFence(tx, work)),
      )
    } finally {
      if (!lent) await runner.release()
    }
  },
  query: async (tx, sql) => (await runnerOf(tx).query(sql, undefined, true)).records,
  async execute(tx, sql) {
    const {raw, affected} = await runnerOf(tx).query(sql, undefined, true)
    // On MySQL the driver's result also has the new id.
    return (raw as {insertId?: unknown} | undefined)?.insertId === undefined ? affected : raw
  },
  isOpen: (tx) => (runnerOf(tx).isTransactionActive ? undefined : false),
}
