import {expect, it} from 'vitest'
import {createDatabase, createManager, createServer, describeEachServer, runCli, startProxy} from '../support/index.js'
import {managerAt, refusalAt} from './support.js'

/** `url` with the hosts of the others in place of its own. */
const withHosts = (url: string, ...others: Array<{url: string}>) =>
  url.replace(new URL(url).host, others.map((other) => new URL(other.url).host).join(','))

function block(milliseconds: number) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)
}

describeEachServer('connecting', (kind) => {
  it('works by a Unix socket, and with a password full of punctuation', async () => {
    const server = await createServer(kind)
    const database = await createDatabase(kind, {server})
    const password = 'p@ss/w:rd?#%&+ =é'
    const statements = {
      postgres: [`create user "odd@one" superuser password '${password}'`],
      mysql: [`create user 'odd@one'@'%' identified by '${password}'`, "grant all on *.* to 'odd@one'@'%'"],
    }
    for (const statement of statements[kind]) await database.query(statement)
    const login = `odd%40one:${encodeURIComponent(password)}`

    const bySocket = await createManager({url: server.socketUrl.replace('localhost', '')})
    const id = await bySocket.run('greet')

    expect(await managerAt(server.url.replace(/\/\/.*@/, `//${login}@`)).getTask(id)).toMatchObject({key: 'greet'})
    const wrongPassword = server.url.replace(/:[^:]*@/, ':not-the-one@')
    expect(await refusalAt(wrongPassword)).toMatch(/Check the user and password/)
    expect(await refusalAt(`${server.url}_missing`)).toMatch(/Create the database/)
    const {code, stdout, stderr} = await runCli(['doctor', '--database', wrongPassword])
    expect({code, output: stdout + stderr}).toEqual({code: 1, output: expect.stringContaining('Cannot connect')})
    expect(stdout + stderr).not.toContain('not-the-one')
  })

  it('passes over hosts that refuse, are silent or are read-only, and follows the one that takes writes', async () => {
    const [first, second] = await Promise.all([createServer(kind), createServer(kind)])
    const readOnly = kind === 'postgres' ? {default_transaction_read_only: 'on'} : {read_only: 1}
    for (const server of [first, second]) await createManager(server)
    const counts = () => Promise.all([first, second].map(({url}) => managerAt(url).countTasks()))
    await first.restart(readOnly)
    const [refusing, silent] = [await startProxy(first.url), await startProxy(first.url)]
    refusing.refuse()
    silent.stall()
    const manager = managerAt(`${withHosts(first.url, refusing, silent, first, second)}?connect_timeout=5`)

    await manager.run('greet')
    expect(await counts()).toEqual([0, 1])
    expect(await refusalAt(withHosts(first.url, refusing, first))).toMatch(/read-only/)

    await Promise.all([first.restart(), second.restart(readOnly)])
    await manager.run('greet')
    expect(await counts()).toEqual([1, 1])
  })

  it('gives up on a silent host after the connect timeout, for every caller that waits', async () => {
    const proxy = await startProxy((await createDatabase(kind)).url)
    proxy.stall()
    const url = `${proxy.url}?connectTimeout=200`
    const manager = managerAt(url)

    const endings = await Promise.allSettled(Array.from({length: 100}, () => manager.countTasks()))

    const reason = {code: 'CONNECTION_FAILED', message: expect.stringMatching(/no answer in 200 ms/)}
    expect(endings).toMatchObject(new Array(100).fill({reason}))
    // One try for each connection of the pool, not one for each caller.
    expect(proxy.connections().length).toBeLessThan(10)
  })

  it('does not count a blocked event loop against the connect timeout', async () => {
    const database = await createDatabase(kind)
    await createManager(database)
    const counted = managerAt(`${database.url}?connect_timeout=5`).countTasks()
    setImmediate(block, 5100)

    expect(await counted).toBe(0)
  })
})
