import {inspect} from 'node:util'
import {TaskManager} from 'task-cli'
import {expect, onTestFinished} from 'vitest'
import {quietLogger} from '../support/index.js'

export function managerAt(database: string) {
  const manager = new TaskManager({database, loggerFactory: () => quietLogger})
  onTestFinished(() => manager.stop())
  return manager
}

/** The message with which a connection is refused. Nothing in the error, its causes included, holds the password. */
export async function refusalAt(url: string) {
  const error = await managerAt(url)
    .checkSchema()
    .then(
      () => expect.unreachable(`${url} was connected to`),
      (thrown: Error) => thrown,
    )
  const [, password] = /\/\/[^:]+:([^@]+)@/.exec(url) ?? expect.unreachable('The URL has no password')
  expect(inspect(error, {depth: null})).not.toContain(password)
  return error.message
}
