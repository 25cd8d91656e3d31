import {existsSync, readFileSync, realpathSync} from 'node:fs'
import {delimiter, dirname, join} from 'node:path'
import {expect, test} from 'vitest'
import {dumpRows} from '../compatibility/dump.js'
import {populate} from '../compatibility/populate.js'
import {
  createDatabase,
  createManager,
  createServer,
  describeEachDatabase,
  describeEachServer,
  needProgram,
  packageRoot,
  runCli,
  startProcess,
  tempFolder,
  writeFiles,
} from '../support/index.js'
import {isMariaDb} from '../support/servers/mysql.js'
import {findBinaries, pathFolders} from '../support/servers/system.js'
import {findServer} from '../support/servers.js'

const timeout = 120_000
const page = readFileSync(join(packageRoot, 'docs/backup.md'), 'utf8')
const recipeUnder = (heading) => page.split(`# ${heading}\n`)[1].match(/```sh\n([\s\S]*?)```/)[1]
const ID_ROWS = {postgres: 'PostgreSQL', mysql: 'MySQL, MariaDB', sqlite: 'SQLite'}
const moveIdsSql = (kind) => page.match(new RegExp(`\\| ${ID_ROWS[kind]} \\| \`(.*)\` \\|`))[1]

/** Debian keeps a server in `sbin` and its tools in `bin`. A tool from PATH could be of another product or version. */
const toolFolder = (server) => join(dirname(dirname(realpathSync(server))), 'bin')

/** Returns a call that runs a script, with `app`, `restored` and `scratch` standing for the databases of those names. */
function shellFor(databases, server?) {
  const cwd = tempFolder()
  const {hostname, port, username, password} = new URL(databases.app.url)
  const login = ['[client]', 'protocol=tcp', `host=${hostname}`, `port=${port}`, `user=${username}`]
  writeFiles(cwd, {'login.cnf': [...login, `password=${password}`, ''].join('\n')})
  const env = server && {
    PATH: `${toolFolder(server.binary)}${delimiter}${process.env.PATH}`,
    ...{PGHOST: hostname, PGPORT: port, PGUSER: username, PGPASSWORD: password},
  }
  return (script) => {
    const named = script.replace(/\b(app|restored|scratch)\b(\.db)?/g, (_, name) => databases[name].name)
    return startProcess('bash', ['-eo', 'pipefail', '-c', named], {cwd, env, input: ''}).exited
  }
}

async function expectToSucceed(running) {
  const {code, stderr} = await running
  expect(code, stderr).toBe(0)
}

/** Fills a database, and leaves a manager connected to it. */
async function createOriginal(kind, server?) {
  const database = await createDatabase(kind, {server})
  const ids = await populate(database)
  const manager = await createManager(database)
  const awkward = `né 😀 \\ ' " \n`
  await manager.run('held', awkward.repeat(200_000), {uniqueKey: awkward, orderKey: awkward})
  return {database, ids}
}

async function expectWorkingCopy({database, ids}, restored) {
  // Not `toEqual`, whose report of a difference would hold megabytes.
  const [before, after] = [await dumpRows(database), await dumpRows(restored)].map((rows) => JSON.stringify(rows))
  expect(after === before, 'every row is as it was').toBe(true)
  await restored.query(moveIdsSql(restored.kind))
  const tasks = ['echo', 'charge', 'later'].map((key) => ({key, handler: () => 'done'}))
  const manager = await createManager(restored, {tasks, leaseTimeout: '2s'})
  expect(await manager.run('echo')).toBe('5000001')
  const findings = (await runCli(['doctor', '--json'], {database: restored})).json()
  const ofSchema = findings.filter(({check}) => ['schema', 'indexes'].includes(check))
  expect(ofSchema).toMatchObject([{level: 'ok'}, {level: 'ok'}])

  expect(await manager.run('echo', null, {uniqueKey: 'once'})).toBe(ids.scheduled)
  await manager.rerun({ids: [ids.failed]})
  await manager.start()
  for (const name of ['failed', 'behind', 'waiting', 'orphaned']) expect(await manager.waitFor(ids[name])).toBe('done')
}

const title = 'restores every row, and the work goes on'

describeEachServer('the recipe for a backup', (kind) => {
  test(title, {timeout}, async ({skip}) => {
    const binary = findServer(kind)
    const product = kind === 'postgres' ? 'PostgreSQL' : isMariaDb(binary) ? 'MariaDB' : 'MySQL'
    const recipe = recipeUnder(product)
    needProgram(join(toolFolder(binary), recipe.split(' ')[0]), skip)
    const server = await createServer(kind)
    const original = await createOriginal(kind, server)
    const restored = await createDatabase(kind, {server})
    await expectToSucceed(shellFor({app: original.database, restored}, server)(recipe))
    await expectWorkingCopy(original, restored)
  })

  if (kind !== 'mysql') return
  test("saves a dump that MariaDB's program made of MySQL", {timeout}, async ({skip}) => {
    const binary = findServer(kind)
    skip(isMariaDb(binary), 'the server is MariaDB')
    skip(findBinaries('mariadb-dump', pathFolders()).length === 0, 'mariadb-dump is not installed')
    needProgram(join(toolFolder(binary), 'mysql'), skip)
    const server = await createServer(kind)
    const original = await createOriginal(kind, server)
    const [restored, scratch] = [await createDatabase(kind, {server}), await createDatabase(kind, {server})]
    const shell = shellFor({app: original.database, restored, scratch}, server)
    await expectToSucceed(shell('mariadb-dump --defaults-file=login.cnf app > app.sql'))
    const refused = await shell('mysql --defaults-file=login.cnf restored < app.sql')
    expect(refused).toMatchObject({code: 1, stderr: expect.stringContaining('ERROR 3105')})
    await expectToSucceed(shell(recipeUnder('If a restore fails with error 3105')))
    await expectWorkingCopy(original, restored)
  })
})

describeEachDatabase(
  'the recipe for a backup',
  (kind) => {
    test(title, {timeout}, async ({skip}) => {
      needProgram('sqlite3', skip)
      const original = await createOriginal(kind)
      expect(existsSync(`${original.database.name}-wal`)).toBe(true)
      const restored = await createDatabase(kind)
      await expectToSucceed(shellFor({app: original.database, restored})(recipeUnder('SQLite')))
      await expectWorkingCopy(original, restored)
    })
  },
  {only: ['sqlite']},
)
