import {InvalidOptionError} from '../task/errors.js'
import {isPromise} from '../task/host.js'
import {andThen, type MaybePromise} from './connection.js'
import type {Database} from './database.js'
import {answerWithin} from './deadline.js'
import {DIALECTS} from './dialects.js'
import type {Session} from './session.js'
import {driverErrorIn} from './wrapped-errors.js'

/** An application's pool may be full of transactions that each wait for this check. */
const LENT_CONNECTION_WAIT = 500

/** Refuses a caller's connection to another database than the manager's. No worker would find a task that went there. */
export class SameDatabase {
  /** Identities that are known to be the manager's database. A restart or a failover brings a new one. */
  readonly #known = new Set<string>()

  constructor(private readonly database: Database) {}

  /** `subject` names the session's owner. The check stays synchronous if the session is. */
  check(session: Session, subject: string, isSynchronous = false): MaybePromise<void> {
    const {dialect, target} = this.database
    const {identify, identifyTarget} = dialect.identity
    const compare = (theirs: string): MaybePromise<void> => {
      if (this.#known.has(theirs)) return
      if (!target || !identifyTarget) return isSynchronous ? undefined : this.#compareWithOwn(session, theirs, subject)
      if (theirs !== identifyTarget(target)) throw this.#refusal(subject, theirs)
    }
    const explain = (error: unknown): never => {
      const {code, errno} = driverErrorIn(error)
      const other = Object.values(DIALECTS).find(({identity}) => identity.isSyntaxError({code, errno}))
      throw other && other !== dialect ? this.#refusal(subject, `a ${other.kind} database`) : error
    }
    let theirs: MaybePromise<string>
    try {
      theirs = session.run(identify)
    } catch (error) {
      return explain(error)
    }
    return andThen(isPromise(theirs) ? theirs.catch(explain) : theirs, compare)
  }

  /** Refuses a session that reaches the database's file through another library than the manager's. */
  async checkLibrary(session: Session, subject: string): Promise<void> {
    const {dialect, target} = this.database
    if (target) await dialect.identity.checkLibrary?.(session, subject)
  }

  async #compareWithOwn(session: Session, theirs: string, subject: string): Promise<void> {
    const {dialect, target} = this.database
    const {identify, identifyCluster} = dialect.identity
    const own = this.database.session('operator')
    const asked = Promise.resolve(own.run(identify)).then((ours) => this.#known.add(ours))
    const late = new Error('No connection came free.')
    try {
      await (target ? asked : answerWithin(LENT_CONNECTION_WAIT, asked, () => late))
    } catch (error) {
      if (error === late) return
      throw error
    }
    if (this.#known.has(theirs)) return
    const cluster = identifyCluster && (await own.run(identifyCluster))
    if (!identifyCluster || !cluster || cluster !== (await session.run(identifyCluster))) {
      throw this.#refusal(subject, theirs)
    }
    this.#known.add(theirs)
  }

  #refusal(subject: string, theirs: string): InvalidOptionError {
    return new InvalidOptionError(
      `${subject} is on another database than the manager's, so no worker would find its tasks. It is on ${theirs}, and the manager's is ${this.database.description}. Give the manager the same database.`,
    )
  }
}
