import type {TestProject} from 'vitest/node'
import {type DatabaseKind, databaseKinds, withConnection} from './connection.js'
import {hasReleaseCommit, RELEASE_MISSING} from './history.js'
import {guardFolder} from './leftovers.js'
import {findPgBouncer} from './pgbouncer.js'
import {
  identifyServer,
  isInstalled,
  type Server,
  type ServerKind,
  serverNames,
  startServer,
  urlVariable,
} from './servers.js'

declare module 'vitest' {
  interface ProvidedContext {
    /** The databases that this run tests. */
    kinds: DatabaseKind[]
    serverUrls: Partial<Record<ServerKind, string>>
    /** The kinds of which a test can start a server of its own. */
    startableKinds: ServerKind[]
  }
}

// Far from UTC, and not by whole hours, so that a mistake about zones shows.
const sharedSettings = {
  postgres: {timezone: 'Asia/Kathmandu', max_connections: 400},
  mysql: {default_time_zone: '+05:45', max_connections: 400},
}

function chosenKinds() {
  const names = process.env.TASK_CLI_TEST_DATABASES?.split(',').map((name) => name.trim())
  if (!names?.some(Boolean)) return [...databaseKinds]
  const unknown = names.find((name) => !databaseKinds.includes(name as DatabaseKind))
  if (unknown !== undefined) {
    throw new Error(`TASK_CLI_TEST_DATABASES names "${unknown}"; choose from ${databaseKinds.join(', ')}`)
  }
  return databaseKinds.filter((kind) => names.includes(kind))
}

async function provideServer(kind: ServerKind): Promise<Pick<Server, 'url' | 'stop'>> {
  const url = process.env[urlVariable(kind)]
  if (!url) return startServer(kind, {durable: false, settings: sharedSettings[kind]})
  await withConnection(kind, url, (raw) => raw.query('select 1')).catch((cause) => {
    throw new Error(`Cannot use the server that ${urlVariable(kind)} names`, {cause})
  })
  return {url, stop: async () => {}}
}

export default async function setup(project: TestProject) {
  // vitest leaves its own folder behind at Ctrl-C.
  guardFolder(project.tmpDir)
  const chosen = chosenKinds()
  const wanted = chosen.filter((kind) => kind !== 'sqlite')
  const startable = wanted.filter(isInstalled)
  const usable = wanted.filter((kind) => startable.includes(kind) || process.env[urlVariable(kind)])

  const gaps = wanted
    .filter((kind) => !startable.includes(kind))
    .map((kind) =>
      usable.includes(kind)
        ? `the ${kind} tests that need a server of their own: no ${serverNames[kind]} server is installed.`
        : `all ${kind} tests: no ${serverNames[kind]} server is installed, and ${urlVariable(kind)} is not set.`,
    )
  if (usable.includes('postgres') && !findPgBouncer()) gaps.push('the PgBouncer tests: pgbouncer is not installed.')
  if (gaps.length > 0 && process.env.TASK_CLI_TEST_REQUIRE_ALL === '1') {
    throw new Error(`TASK_CLI_TEST_REQUIRE_ALL=1 forbids skipping ${gaps.join(' And ')}`)
  }
  // Many CI services make shallow clones, so this gap fails no run.
  if (!hasReleaseCommit()) gaps.push(`the tests that run release 0.1.0: ${RELEASE_MISSING}.`)
  const leftOut = databaseKinds.filter((kind) => !chosen.includes(kind))
  if (leftOut.length > 0) gaps.push(`all ${leftOut.join(' and ')} tests: left out by TASK_CLI_TEST_DATABASES.`)

  const servers = await Promise.all(usable.map(async (kind) => [kind, await provideServer(kind)] as const))
  project.provide('kinds', [...chosen.filter((kind) => kind === 'sqlite'), ...usable])
  project.provide('serverUrls', Object.fromEntries(servers.map(([kind, {url}]) => [kind, url])))
  project.provide('startableKinds', startable)
  const tested = await Promise.all(servers.map(([kind, {url}]) => identifyServer(kind, url)))
  const versions = [`Node ${process.versions.node}`, ...tested.map(({product, version}) => `${product} ${version}`)]

  return async () => {
    await Promise.all(servers.map(([, server]) => server.stop()))
    // Last, beside the summary, where it is read.
    console.warn(`Ran on ${versions.join(', ')}.`)
    for (const gap of gaps) console.warn(`SKIPPED ${gap}`)
  }
}
