// Written against 0.1.0: a unit test's stand-ins for `transaction`, which call their callback. Do not adapt it.
import type {Transaction} from 'kysely'
import {type RunningTask, TaskManager, type UntypedTables} from 'task-cli'

declare const tx: never

export const tasks: Array<Pick<RunningTask, 'transaction'>> = [
  {transaction: async (callback) => callback(tx)},
  {
    transaction(callback) {
      return Promise.resolve(callback(tx))
    },
  },
  {
    transaction: async <Tables, Result>(callback: (tx: Transaction<Tables>) => Result | Promise<Result>) =>
      callback(tx),
  },
]

export const manager: Pick<TaskManager, 'transaction'> = {transaction: async (callback) => callback(tx)}

export class Counting extends TaskManager {
  override transaction<Result>(callback: (tx: Transaction<UntypedTables>) => Result | Promise<Result>) {
    return super.transaction<Result>(callback)
  }
}

export const callback: Parameters<RunningTask['transaction']>[0] = (given) => given.isTransaction
