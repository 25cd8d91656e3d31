// Runs the suite on the oldest and newest versions that the README names. `.ci/run` covers the versions in between.
// Usage: npm run test:versions -- [TARGET...] [FILE...]
import {execFileSync, spawnSync} from 'node:child_process'
import {cpSync, existsSync, writeFileSync} from 'node:fs'
import {delimiter, join, resolve} from 'node:path'
import {guardedFolder} from '../test/support/leftovers.js'
import {binVariable, identifyServer, type ServerKind, urlVariable} from '../test/support/servers.js'
import {installFromCondaForge} from './conda.js'
import {root, run} from './run.js'

interface Pass {
  kind: ServerKind | 'sqlite'
  /** The server's version. SQLite comes with its driver. */
  version?: string
  node: number
}

/** A pass runs only its own database's tests, so that every Node is tried without running the whole suite on each. */
const PASSES: Pass[] = [
  {kind: 'postgres', version: '13', node: 22},
  {kind: 'mysql', version: '8.0', node: 22},
  {kind: 'mysql', version: '9', node: 24},
  {kind: 'postgres', version: '18', node: 26},
  // This pass also takes the tests that need no database.
  {kind: 'sqlite', node: 26},
]

const targetsOf = ({kind, version, node}: Pass) => [version ? `${kind}-${version}` : kind, `node-${node}`]
const nameOf = (pass: Pass) => targetsOf(pass).join(' on ')
const git = (...args: string[]) => execFileSync('git', args, {cwd: root, encoding: 'utf8', maxBuffer: 2 ** 26})

function refuse(message: string): never {
  console.error(message)
  process.exit(2)
}

function parseArguments(args: string[]) {
  const isTarget = (argument: string) => /^(postgres|mysql|mariadb|sqlite|node)[-\d.]*$/.test(argument)
  const targets = args.filter(isTarget)
  const known = [...new Set(PASSES.flatMap(targetsOf))].sort()
  const unknown = targets.find((target) => !known.includes(target))
  if (unknown) refuse(`There is no target "${unknown}". Choose from: ${known.join(', ')}`)
  const isChosen = (pass: Pass) => targets.length === 0 || targetsOf(pass).some((target) => targets.includes(target))
  return {passes: PASSES.filter(isChosen), vitestArguments: args.filter((argument) => !isTarget(argument))}
}

/** A server that a URL names is used, as in `npm test`, so it has to be of the version that the pass is about. */
async function checkNamedServer({kind, version}: Pass) {
  if (kind === 'sqlite') return
  const url = process.env[urlVariable(kind)]
  if (!url) return
  const found = await identifyServer(kind, url)
  if (found.product === 'MariaDB' || !`${found.version}.`.startsWith(`${version}.`)) {
    refuse(`${urlVariable(kind)} names ${found.product} ${found.version}, not ${kind}-${version}. Unset it.`)
  }
}

/** Installs the pass's Node and server, and returns the environment that selects them. */
function install({kind, version, node}: Pass): NodeJS.ProcessEnv {
  return {
    ...process.env,
    PATH: `${installFromCondaForge('node', node)}${delimiter}${process.env.PATH}`,
    TASK_CLI_TEST_DATABASES: kind,
    ...(kind !== 'sqlite' && version && {[binVariable(kind)]: installFromCondaForge(kind, version)}),
  }
}

/** A newer Node gets other dependencies, so the passes run in a copy of the working tree. They can share one copy. */
function copyCheckout(copy: string) {
  const files = git('ls-files', '-z', '--cached', '--others', '--exclude-standard').split('\0')
  for (const file of files.filter((name) => name && existsSync(join(root, name)))) {
    cpSync(join(root, file), join(copy, file), {verbatimSymlinks: true})
  }
  // The compatibility tests read release 0.1.0 from this repository's objects.
  git('init', '--quiet', copy)
  const objects = resolve(root, git('rev-parse', '--git-path', 'objects').trim())
  writeFileSync(join(copy, '.git/objects/info/alternates'), `${objects}\n`)
}

const {passes, vitestArguments} = parseArguments(process.argv.slice(2))
for (const pass of passes) await checkNamedServer(pass)
const installed = passes.map((pass) => ({pass, variables: install(pass)}))
const scratch = guardedFolder('versions')
const cwd = join(scratch.path, 'task-cli')
copyCheckout(cwd)

const summary: string[] = []
for (const {pass, variables} of installed) {
  console.log(`\n== ${nameOf(pass)}`)
  const began = performance.now()
  // The tests start thousands of processes, which then compile each module only once.
  const env = {...variables, NODE_COMPILE_CACHE: join(scratch.path, 'compiled')}
  run('node', ['scripts/ready.js'], {cwd, env})
  const ownTests = pass.kind === 'sqlite' ? [] : ['--testNamePattern', `\\(${pass.kind}\\)`]
  const vitest = ['node_modules/vitest/vitest.mjs', 'run', ...ownTests, ...vitestArguments]
  const {status} = spawnSync('node', vitest, {cwd, env, stdio: 'inherit'})
  if (status !== 0) process.exitCode = 1
  const seconds = Math.round((performance.now() - began) / 1000)
  summary.push(`${status === 0 ? 'passed' : 'FAILED'}  ${nameOf(pass)} (${seconds} s)`)
}
await scratch.remove()
console.log(`\n${summary.join('\n')}`)
