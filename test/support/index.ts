import {onTestFinished} from 'vitest'
import {startProxy as startLastingProxy} from './proxy.js'

export {type DatabaseKind, databaseKinds, type RawConnection} from './connection.js'
export {createDatabase, createServer, describeEachDatabase, describeEachServer, type TestDatabase} from './databases.js'
export {packageRoot, projectFolder, tempFolder, writeFiles} from './folders.js'
export {createManager, quietLogger} from './managers.js'
export {
  cliPath,
  needProgram,
  type RunningProcess,
  runCli,
  runNode,
  startCli,
  startNode,
  startProcess,
} from './processes.js'
export {keys, startTerminal} from './terminal.js'
export {gate, until} from './waiting.js'

/** A proxy in front of the server of `url`, stopped when the test ends. */
export async function startProxy(url: string) {
  const proxy = await startLastingProxy(url)
  onTestFinished(proxy.stop)
  return proxy
}
