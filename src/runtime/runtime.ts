import type {Dialect} from '../database/dialect.js'
import type {DueIn} from '../store/due-work.js'
import type {Run, Store} from '../store/store.js'
import type {Registry} from '../task/registry.js'
import type {Settings} from '../task/settings.js'
import type {Reporter} from './reporter.js'
import type {SetAside} from './set-aside.js'
import type {WakeUp} from './wake-up.js'

/** What the parts of one manager share. */
export interface Runtime {
  readonly store: Store
  readonly settings: Settings
  readonly registry: Registry
  readonly reporter: Reporter
  /** In a dry run, returns how far `advanceTime` has moved the clock. The clean-up does not count that time as age. */
  readonly timeSkipped?: () => number
  /** Wakes this manager's worker. If the database can notify, it wakes all other workers too. */
  wake(wakeUp: WakeUp): void
}

/** What every operator's call takes first. */
export interface OperationContext {
  readonly dialect: Dialect
  /** Runs in the caller's transaction, if there is one. */
  readonly run: Run
  readonly settings: Settings
  /** True if a worker makes the call by itself, and no operator has asked for it. */
  readonly isUpkeep?: boolean
  wake(wakeUp: WakeUp): void
}

/** Work that every worker's scheduler does when it falls due. Several workers may run one job at the same time. */
export interface BackgroundJob {
  /** Names the work in logs and `error` events. */
  during: string
  dueIn: DueIn
  /** Returns how many rows it dealt with, and how many tasks became claimable. */
  run(runtime: Runtime, setAside: SetAside): Promise<{handled: number; claimable: number}>
}
