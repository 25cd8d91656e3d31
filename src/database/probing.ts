import type {DriverError} from './driver.js'
import type {DbOperation} from './operation.js'
import type {Tables} from './tables.js'

/** What `doctor` asks of a database to learn why tasks cannot be written. Statements are returned as text to paste. */
export interface ProbingSupport {
  /** Runs `work` so that no statement waits for a lock for longer than `seconds`. The caller rolls back afterwards. */
  withLockLimit<T>(seconds: number, work: () => DbOperation<T>): DbOperation<T>
  /** Makes the checks that would otherwise wait for the commit. */
  checkDeferred?(): DbOperation<void>
  causeOf(error: DriverError): 'denied' | 'locked' | 'ids-repeat' | 'ids-used-up' | undefined
  /** Returns the statement that gives this role `rights` on one table. Present if the database has roles. */
  grant?(tables: Tables, role: string, rights: string): DbOperation<string>
  /** Says how to find a lock's holder by hand. */
  readonly lockAdvice: string
  /** Returns who holds a lock on one of the tables, or with `taskIds` on one of those rows. */
  findLockHolders?(tables: Tables, roles: readonly string[], taskIds?: readonly string[]): DbOperation<Obstacle[]>
  /** Returns what hides the tables or their rows from this role. */
  findHiding?(tables: Tables, roles: readonly string[]): DbOperation<Obstacle[]>
  /** Returns the tables that cannot roll back. */
  findNonTransactional?(tables: Tables, roles: readonly string[]): DbOperation<Obstacle[]>
  /** Returns the triggers, rules and constraints of a table, and the columns that an insert must fill. */
  findAdditions(tables: Tables, role: string): DbOperation<Addition[]>
  /** Returns a table's indexes without its primary key, and any other index that takes one of the `names`. */
  describeIndexes(tables: Tables, role: string, names: readonly string[]): DbOperation<FoundIndex[]>
  describeIds(tables: Tables): DbOperation<IdSource>
}

export interface Obstacle {
  /** Words for a message, such as `the trigger "audit"`. */
  description: string
  /** The statement that removes it. */
  removal: string
}

export interface Addition extends Obstacle {
  /** Set for a column that is `not null` and has no default. */
  column?: string
}

export interface FoundIndex {
  name: string
  isUnique: boolean
  /** Its columns and condition, from the opening parenthesis on. It is empty if our statements cannot use the index. */
  definition: string
  removal: string
}

/** Where the ids of new tasks come from. */
export interface IdSource {
  /** Completes "The … is used up". */
  name: string
  /** The highest id that it can give. */
  limit: bigint
  /** The last id that it gave, if that can be read. */
  last?: bigint
  /** The statement that raises `limit`, if any can. */
  widening?: string
  /** The statement that makes it go on from the highest id in the table. */
  reset: string
  /** Set if it gives this role no ids, or not in order. */
  defect?: Obstacle & {isFatal: boolean}
}

/** Returns a `create index` statement from its list of columns on. Quoted names before that may hold a parenthesis. */
export function indexDefinitionOf(statement: string): string {
  return statement.replace(/^(?:"[^"]*"|[^("])*/, '')
}
