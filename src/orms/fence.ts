import {InvalidStateError} from '../task/errors.js'

/**
 * Calls `work` with a `tx` that stops working when `work` has settled. Some ORMs let code that outlives its
 * transaction, such as a handler that has timed out, go on in autocommit or in the connection's next transaction.
 * `parts` names the members of `tx` that its query builders keep.
 */
export async function withFence<Tx extends object>(
  tx: Tx,
  work: (tx: Tx) => Promise<void>,
  parts: readonly string[] = [],
): Promise<void> {
  let hasEnded = false
  const check = (): void => {
    if (hasEnded) throw new InvalidStateError('The transaction has ended, so it runs no more statements.')
  }
  const fence: ProxyHandler<Tx> = {
    get(target, name, receiver) {
      // A logger or an `await` may still look at the object.
      if (typeof name === 'symbol' || name === 'then') return Reflect.get(target, name, receiver)
      check()
      const member = Reflect.get(target, name, receiver)
      return parts.includes(name) && member ? new Proxy(member as Tx, fence) : member
    },
    apply(target, self, parameters) {
      check()
      return Reflect.apply(target as () => unknown, self, parameters)
    },
  }
  try {
    await work(new Proxy(tx, fence))
  } finally {
    hasEnded = true
  }
}
