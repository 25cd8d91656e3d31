/**
 * Teaches the manager one ORM. `Client` is the object that opens transactions, and `Tx` is an open transaction.
 * Statements are complete and have no parameters, and no value in them is written with a `?` or a `$`.
 */
export interface Orm<Client extends object = object, Tx extends object = object> {
  /** The ORM's name, for error messages. */
  readonly name: string
  /** Says what `value` is. Returns undefined for anything that is not this ORM's. */
  recognize(value: object): 'client' | 'transaction' | undefined
  /**
   * Opens a transaction and calls `work` with it. It commits if `work` resolves, and otherwise rolls back and rejects.
   * Once `work` has settled, `tx` must run no more statements.
   */
  transaction(client: Client, work: (tx: Tx) => Promise<void>): PromiseLike<unknown>
  /** Runs a statement that returns rows. Returns them as objects, or returns the driver's result. */
  query(tx: Tx, sql: string): unknown
  /** Runs any other statement. Returns how many rows it changed, or the driver's result. */
  execute(tx: Tx, sql: string, kind: 'postgres' | 'mysql' | 'sqlite'): unknown
  /**
   * Like `transaction`, for a savepoint that the ORM has to know of. Default, also if it returns undefined: a savepoint
   * in SQL, with the same `tx`.
   */
  savepoint?(tx: Tx, work: (tx: Tx) => Promise<void>): PromiseLike<unknown> | undefined
  /** Writes the changes that the ORM has kept in memory. It is called after each callback. Default: there are none. */
  flush?(tx: Tx): PromiseLike<unknown>
  /** Returns whether `tx` is still open. Default: PostgreSQL and MySQL are asked, and on SQLite it counts as open. */
  isOpen?(tx: Tx): boolean | undefined
  /** Returns true if `query` and `execute` answer at once. `runWithTx` then needs no `await`. Default false. */
  isSynchronous?(tx: Tx): boolean
}

type Callback<Tx> = (tx: Tx) => never

/**
 * The type of the transactions that `Client` opens. It is `never` if the client's methods do not tell, and a callback
 * can then declare any type for its parameter.
 */
export type TransactionOf<Client> = Client extends {$transaction(work: Callback<infer Prisma>): unknown}
  ? Prisma
  : Client extends {transactional: unknown}
    ? Client
    : Client extends {unsafe: unknown; begin(mode: string, work: Callback<infer PostgresJs>): unknown}
      ? PostgresJs
      : Client extends {withoutPlugins: unknown; transaction(): {execute(work: Callback<infer Kysely>): unknown}}
        ? Kysely
        : Client extends {getQueryInterface: unknown; transaction(): Promise<infer Sequelize>}
          ? Sequelize
          : Client extends {getRepository: unknown; transaction(level: never, work: Callback<infer TypeOrm>): unknown}
            ? TypeOrm
            : Client extends {transaction(work: Callback<infer Other>): unknown}
              ? Other
              : never

/**
 * For an overload of `transaction` that cannot be called. A test's stand-in, such as `(callback) => callback(tx)`, gets
 * its parameter's type from all overloads together, and must be able to call it. That also needs the same type
 * parameters in all of them.
 */
// biome-ignore lint/suspicious/noExplicitAny: No other type makes a union with an ORM's client callable.
export type StandInParameter = any
