import {existsSync} from 'node:fs'
import {join} from 'node:path'
import {build} from 'esbuild'
import {beforeAll, describe, expect, inject, test} from 'vitest'
import {createDatabase, describeEachDatabase, startProcess, tempFolder} from '../support/index.js'
import {emptyProject, install, tool} from './npm.js'
import {application, folderIn, IMPORT, succeed} from './support.js'

const {tarball, prebuilds} = inject('packed')
const project = join(prebuilds, 'without-sqlite')
const hasShippedBinaries = Number.parseInt(process.versions.node, 10) >= 22
const cli = (args, cwd, database?) =>
  startProcess(join(project, 'node_modules/.bin/task-cli'), args, {cwd, database}).exited

beforeAll(async () => {
  // No binary is downloaded, and the build fails. From Node 22 the driver needs neither, so it is left out by hand.
  const noCompiler = {npm_config_build_from_source: 'true', CC: 'false', CXX: 'false'}
  const flags = ['--prefer-offline', '--no-audit', '--no-fund', ...(hasShippedBinaries ? ['--omit=optional'] : [])]
  await tool('npm', ['install', ...flags, tarball], emptyProject(project), noCompiler)
}, 600_000)

describe('installed where the SQLite driver cannot be built', () => {
  test('SQLite and dryRun say what is missing', async () => {
    expect(existsSync(join(project, 'node_modules/better-sqlite3'))).toBe(false)
    const cwd = folderIn(project, {
      'app.mjs': `${IMPORT}; await new TaskManager({dryRun: true}).run('a').catch((error) => console.log(error.message))`,
    })
    const advice = expect.stringMatching(/better-sqlite3, which is not installed.*npm install better-sqlite3@\d+/)
    expect(await cli(['migrate'], cwd)).toMatchObject({code: 1, stderr: advice})
    expect(await succeed('node', ['app.mjs'], {cwd})).toMatchObject({stdout: advice})
  })

  describeEachDatabase(
    'with a server',
    (kind) => {
      test('the commands, the library and a bundle work', async () => {
        const database = await createDatabase(kind)
        const cwd = folderIn(project, {'app.mjs': application(IMPORT), 'tasks/job.ts': 'export default () => {}'})
        for (const args of [['migrate'], ['enqueue', 'job']]) expect((await cli(args, cwd, database)).code).toBe(0)
        expect((await cli(['worker', 'start', '--until-empty'], cwd, database)).stdout).toBe('1 succeeded, 0 failed\n')
        await build({absWorkingDir: cwd, entryPoints: ['app.mjs'], bundle: true, platform: 'node', outfile: 'app.cjs'})
        for (const name of ['app.mjs', 'app.cjs'])
          expect((await succeed('node', [name], {cwd, database})).stdout).toBe('42')
      })
    },
    {only: ['postgres', 'mysql']},
  )
})

test.skipIf(hasShippedBinaries)('a driver whose install script was skipped says how to build it', async () => {
  const cwd = emptyProject(tempFolder())
  await install(['--ignore-scripts', tarball], cwd, prebuilds)
  const run = await startProcess(join(cwd, 'node_modules/.bin/task-cli'), ['migrate'], {cwd}).exited
  expect(run).toMatchObject({code: 1, stderr: expect.stringContaining('npm rebuild better-sqlite3')})
})
