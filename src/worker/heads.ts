import type {Position} from '../database/dialect.js'
import {SUSPECT_RANK} from '../database/indexes.js'
import {type ClaimedTask, comparePositions, LAST_RANK} from '../store/claim.js'

export interface Head extends Position {
  key: string
  /** `scan`: a task was seen here. `hint`: one of this rank was announced. `claim`: the last claim ended here. */
  origin: 'scan' | 'hint' | 'claim'
}

/** Which keys the next claim takes from, and how far. */
export interface ClaimPlan {
  heads: Head[]
  toRank: number
  limit: number
  limitPerKey: number
}

/** A claim is shared between at most this many keys, since each key may cost a statement. */
const MAX_KEYS_PER_CLAIM = 4

/** Tracks where each key's backlog begins, as far as this worker knows, and which key to claim from next. */
export class Heads {
  #heads = new Map<string, Head>()
  readonly #servedAt = new Map<string, number>()
  #turn = 0

  replace(found: ReadonlyMap<string, Position>): void {
    this.#heads = new Map([...found].map(([key, position]) => [key, {...position, key, origin: 'scan'}]))
  }

  hint(key: string, rank: number): void {
    const head = this.#heads.get(key)
    if (!head || rank < head.rank) this.#heads.set(key, {key, rank, id: '0', origin: 'hint'})
  }

  /** Puts the key behind the other keys of its priority. */
  served(key: string): void {
    this.#servedAt.set(key, ++this.#turn)
  }

  some(isOpen: (key: string) => boolean, toRank = LAST_RANK): boolean {
    for (const {key, rank} of this.#heads.values()) if (rank <= toRank && isOpen(key)) return true
    return false
  }

  /** Takes the highest priority first. Among keys of the same priority, it takes the key that was served longest ago. */
  plan(free: number, isOpen: (key: string) => boolean, needsOwnClaim: (key: string) => boolean): ClaimPlan | undefined {
    const servedAt = (head: Head): number => this.#servedAt.get(head.key) ?? 0
    const open = [...this.#heads.values()]
      .filter(({key}) => isOpen(key))
      .sort(
        (left, right) => left.rank - right.rank || servedAt(left) - servedAt(right) || comparePositions(left, right),
      )
    const [first, second] = open
    if (!first) return undefined
    if (first.rank === SUSPECT_RANK) return {heads: [first], toRank: SUSPECT_RANK, limit: 1, limitPerKey: 1}
    const peers = open.filter(({rank}) => rank === first.rank)
    const limitPerKey = Math.ceil(free / Math.min(peers.length, MAX_KEYS_PER_CLAIM))
    const heads = needsOwnClaim(first.key) ? [first] : peers.filter(({key}) => !needsOwnClaim(key))
    // No key may be served below the priority at which another is waiting.
    return {heads, toRank: second?.rank ?? LAST_RANK, limit: Math.min(free, limitPerKey * heads.length), limitPerKey}
  }

  /** Moves each key on past what was claimed, and returns the heads of the keys that ran out. */
  advance(plan: ClaimPlan, claimed: readonly ClaimedTask[], throttled: boolean): Head[] {
    const taken = new Map<string, {count: number; last: ClaimedTask}>()
    for (const task of claimed) taken.set(task.key, {count: (taken.get(task.key)?.count ?? 0) + 1, last: task})
    const exhausted: Head[] = []
    let left = plan.limit
    for (const head of plan.heads) {
      if (left === 0) break
      const {key} = head
      const {count = 0, last} = taken.get(key) ?? {}
      this.served(key)
      if (count < Math.min(plan.limitPerKey, left) && !throttled) {
        this.#heads.delete(key)
        exhausted.push(count > 0 && head.origin === 'scan' ? {...head, origin: 'claim'} : head)
      } else if (last) this.#heads.set(key, {key, rank: last.rank, id: last.id, origin: 'claim'})
      left -= count
    }
    return exhausted
  }
}
