import {
  type CompiledQuery,
  type DatabaseConnection,
  type Driver,
  Kysely,
  type QueryResult,
  type TransactionSettings,
} from 'kysely'
import type {Connection} from './connection.js'
import type {Dialect, TransactionSupport} from './dialect.js'
import {classify} from './faults.js'
import type {Pool} from './pool.js'

/** Kysely's own compilers and introspectors, over task-cli's connections in place of Kysely's drivers. */
export function kyselyOnPool(dialect: Dialect, pool: Pool): Kysely<unknown> {
  const unused = (): Promise<never> => Promise.reject(new Error('The stock driver is never created.'))
  const stock = dialect.kysely.stockDialect(unused)
  return new Kysely({
    dialect: {
      createDriver: () => new PoolDriver(dialect.transactions, pool),
      createAdapter: () => stock.createAdapter(),
      createIntrospector: (database) => stock.createIntrospector(database),
      createQueryCompiler: () => stock.createQueryCompiler(),
    },
  })
}

/** A connection as Kysely sees it, for one loan. */
export class Loan implements DatabaseConnection {
  returned = false

  constructor(readonly connection: Connection) {}

  async executeQuery<Row>({sql, parameters}: Pick<CompiledQuery, 'sql' | 'parameters'>): Promise<QueryResult<Row>> {
    // A `tx` kept past its end would otherwise write into someone else's transaction.
    if (this.returned) throw new Error('The transaction has ended.')
    try {
      const {rows, affected, changed, insertId} = await this.connection.query({sql, parameters})
      return {
        rows: rows as Row[],
        numAffectedRows: BigInt(affected),
        numChangedRows: changed === undefined ? undefined : BigInt(changed),
        insertId: insertId ? BigInt(insertId) : undefined,
      }
    } catch (error) {
      if (classify(error) === 'unavailable') this.cut()
      throw error
    }
  }

  async *streamQuery<Row>(query: CompiledQuery): AsyncIterableIterator<QueryResult<Row>> {
    yield await this.executeQuery<Row>(query)
  }

  /** Drops the connection, which makes the server roll back. It does nothing once the loan has ended. */
  cut(): void {
    if (!this.returned && !this.connection.isLocal) this.connection.destroy()
  }

  async send(sql: string): Promise<void> {
    await this.executeQuery({sql, parameters: []})
  }
}

class PoolDriver implements Driver {
  constructor(
    private readonly transactions: TransactionSupport,
    private readonly pool: Pool,
  ) {}

  async init(): Promise<void> {}

  async acquireConnection(): Promise<Loan> {
    return new Loan(await this.pool.acquire())
  }

  async beginTransaction(loan: Loan, {isolationLevel}: TransactionSettings): Promise<void> {
    for (const sql of this.transactions.beginForCaller(isolationLevel)) await loan.send(sql)
  }

  commitTransaction(loan: Loan): Promise<void> {
    return loan.send('commit')
  }

  // If the rollback fails, Kysely would throw that error and hide the one that caused the rollback.
  rollbackTransaction(loan: Loan): Promise<void> {
    return loan.send('rollback').catch(() => loan.connection.destroy())
  }

  async releaseConnection(loan: Loan): Promise<void> {
    loan.returned = true
    this.pool.release(loan.connection)
  }

  async destroy(): Promise<void> {
    this.pool.close()
  }
}
