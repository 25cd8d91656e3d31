import {existsSync} from 'node:fs'
import {join} from 'node:path'
import {describe, expect, onTestFinished, test, vi} from 'vitest'
import {cacheFolder} from './support/cache.js'
import {connectRaw, withConnection} from './support/connection.js'
import {
  createDatabase,
  createServer,
  describeEachDatabase,
  describeEachServer,
  keys,
  packageRoot,
  projectFolder,
  runNode,
  startNode,
  startProxy,
  startTerminal,
  tempFolder,
  until,
} from './support/index.js'
import {sendSignal} from './support/leftovers.js'
import {binVariable, startServer} from './support/servers.js'

describeEachDatabase('a test database', (kind) => {
  test('takes placeholders, and is apart from the others', async () => {
    const [db, other] = [await createDatabase(kind), await createDatabase(kind)]
    await db.query('create table notes (id bigint, note text)')
    await db.query("insert into notes values (?, 'why?'), (?, ?)", [1, 2, "it's"])
    expect(await db.query('select * from notes order by id')).toEqual([
      {id: 1, note: 'why?'},
      {id: 2, note: "it's"},
    ])
    await expect(other.query('select * from notes')).rejects.toThrow(/notes/)
  })

  test('gives a connection whose transaction is its own, and may be left open', async () => {
    const db = await createDatabase(kind)
    await db.query('create table notes (id bigint)')
    const connection = await db.connect()
    await connection.query('begin')
    await connection.query('insert into notes values (1)')
    expect(await connection.query('select count(*) as n from notes')).toEqual([{n: 1}])
    expect(await db.query('select count(*) as n from notes')).toEqual([{n: 0}])
  })
})

describeEachServer('a throwaway server', (kind) => {
  test('keeps its data through a crash, and leaves nothing when stopped', async () => {
    const server = await createServer(kind, {durable: true, settings: {max_connections: 33}})
    const db = await createDatabase(kind, {server})
    await db.query('create table notes (id bigint)')
    await db.query('insert into notes values (7)')

    await server.kill()
    await expect(db.query('select 1')).rejects.toThrow()
    await server.restart()
    expect(await db.query('select id from notes')).toEqual([{id: 7}])
    expect(server.log()).toMatch(/recovery/i)
    const setting = kind === 'postgres' ? "current_setting('max_connections')::int" : '@@max_connections'
    expect(await withConnection(kind, server.socketUrl, (raw) => raw.query(`select ${setting} as n`))).toEqual([
      {n: 33},
    ])

    await server.stop()
    expect(sendSignal(server.pid, 0)).toBe(false)
    expect(existsSync(server.folder)).toBe(false)
  })

  test('is not taken from PATH when the folder that was named holds none', async () => {
    onTestFinished(() => void vi.unstubAllEnvs())
    vi.stubEnv(binVariable(kind), tempFolder())
    await expect(startServer(kind)).rejects.toThrow(/_BIN names .*, which holds no .* server/)
  })

  test('goes when the process that started it is killed', async () => {
    const cwd = projectFolder(
      {
        'owner.js': `
        import {createJiti} from 'jiti'
        const {startServer} = await createJiti(import.meta.url).import(process.argv[2])
        const {url, folder} = await startServer('${kind}', {durable: false})
        console.log('started', url, folder)
        process.stdin.resume()`,
      },
      {packages: ['jiti']},
    )
    const env = {[binVariable(kind)]: process.env[binVariable(kind)], TASK_CLI_TEST_CACHE: cacheFolder()}
    const owner = startNode('owner.js', {cwd, env, args: [join(packageRoot, 'test/support/servers.ts')]})
    const [, url, folder] = await owner.waitForOutput(/started (\S+) (.+)\n/)
    const connection = await connectRaw(kind, url)

    owner.kill('SIGKILL')
    await until(() => connection.closed && !existsSync(folder))
    await expect(connectRaw(kind, url)).rejects.toThrow(/ECONNREFUSED/)
  })
})

describeEachDatabase(
  'the proxy',
  (kind) => {
    async function setUp() {
      const db = await createDatabase(kind)
      await db.query('create table notes (id bigint)')
      const proxy = await startProxy(db.url)
      return {db, proxy, connect: () => connectRaw(kind, proxy.url)}
    }

    test('cuts connections and refuses new ones', async () => {
      const {proxy, connect} = await setUp()
      const connection = await connect()
      proxy.refuse()
      expect(proxy.cut()).toBe(1)
      await expect(connection.query('select 1')).rejects.toThrow()
      await expect(connect()).rejects.toThrow()
      proxy.resume()
      expect(await (await connect()).query('select 1 as n')).toEqual([{n: 1}])
    })

    test('stalls a chosen connection until it is resumed', async () => {
      const {proxy, connect} = await setUp()
      const [chosen, other] = [await connect(), await connect()]
      await chosen.query("select 'pick me'")
      expect(proxy.stall(/pick me/)).toBe(1)
      const insert = chosen.query('insert into notes values (1)')
      for (let look = 0; look < 20; look++) expect(await other.query('select id from notes')).toEqual([])
      proxy.resume()
      await insert
      expect(await other.query('select id from notes')).toEqual([{id: 1}])
    })

    test('loses the reply to one request that the server has carried out', async () => {
      const {db, proxy, connect} = await setUp()
      const lost = proxy.loseReply(/insert into notes/)
      const connection = await connect()
      await connection.query('select 1')
      await expect(connection.query('insert into notes values (?)', [1])).rejects.toThrow()
      await lost
      await (await connect()).query('insert into notes values (2)')
      expect(await db.query('select id from notes order by id')).toEqual([{id: 1}, {id: 2}])
    })
  },
  {only: ['postgres', 'mysql']},
)

describe('child processes', () => {
  test('get their input, a clean environment and the packages of a project', async () => {
    const cwd = projectFolder({
      'echo.js': `
        import {text} from 'node:stream/consumers'
        import {z} from 'zod'
        const {VITEST, TASK_CLI_DATABASE_URL: url} = process.env
        console.log(JSON.stringify({input: z.string().parse(await text(process.stdin)), url, VITEST}))
        process.exitCode = 3`,
    })
    const result = await runNode('echo.js', {cwd, input: 'hello', database: 'sqlite:x.db'})
    expect(result.code).toBe(3)
    expect(result.json()).toEqual({input: 'hello', url: 'sqlite:x.db'})
  })

  test('fail a wait for output that can no longer come', async () => {
    const child = startNode('missing.js')
    await expect(child.waitForOutput('ready')).rejects.toThrow(/ended without printing ready.*Cannot find module/s)
  })

  test('can run in a terminal', async () => {
    const cwd = projectFolder({
      'ask.js': `
        import {createInterface} from 'node:readline/promises'
        const prompt = createInterface({input: process.stdin, output: process.stdout})
        const name = await prompt.question(process.stdout.columns + ' columns. Name? ')
        console.log('erased\\r\\x1b[K\\x1b[32mHello ' + name + '\\x1b[0m')
        prompt.close()`,
    })
    const terminal = startTerminal([], {script: 'ask.js', cwd, columns: 61})
    await terminal.waitForScreen('Name?')
    terminal.type(`queue${keys.enter}`)
    expect(await terminal.exited).toEqual({code: 0, signal: null})
    expect(terminal.screen()).toBe('61 columns. Name? queue\nHello queue')
    expect(terminal.output).toContain('\x1b[32m')
  })
})

test('a wait that runs out says what it was for', async () => {
  await expect(until(() => false, 'a miracle', {timeout: 1})).rejects.toThrow('in vain for a miracle')
})
