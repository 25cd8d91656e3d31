// A TCP proxy that misbehaves on request. The chaos run uses it too, so nothing here imports vitest.
import {once} from 'node:events'
import {type AddressInfo, connect, createServer, type Socket} from 'node:net'

const rememberedBytes = 64 * 1024

interface Trap {
  pattern: RegExp
  /** Delay the reply instead of losing it. */
  holds?: boolean
  /** Sent in place of the lost reply, as a pooler sends an error of its own. */
  instead?: Buffer
  sprung(): void
}

/** One client's connection, and its twin to the server. */
class Link {
  /** The latest bytes that the client sent, as Latin-1 text. */
  sent = ''
  stalled = false
  /** What the client has sent since the server last spoke. */
  private request = ''
  private trap?: Trap
  private held: (() => void)[] = []

  constructor(
    private client: Socket,
    private server: Socket,
    takeTrap: (request: string) => Trap | undefined,
  ) {
    client.on('data', (data: Buffer) =>
      this.pass(() => {
        const text = data.toString('latin1')
        this.sent = (this.sent + text).slice(-rememberedBytes)
        this.request = this.request.slice(-rememberedBytes) + text
        this.trap ??= takeTrap(this.request)
        if (server.writable) server.write(data)
      }),
    )
    server.on('data', (data) => {
      if (this.trap?.holds) {
        this.stall()
        this.trap.sprung()
        this.trap = undefined
      }
      this.pass(() => {
        this.request = ''
        // Half-closed and not cut, the server finishes the request before it hangs up.
        if (this.trap) server.end()
        else client.write(data)
      })
    })
    client.on('error', () => {})
    server.on('error', () => {})
    for (const event of ['end', 'close']) client.on(event, () => this.pass(() => server.end()))
    server.on('close', () => this.pass(() => (this.trap ? this.drop(this.trap) : client.destroySoon())))
  }

  private drop({instead, sprung}: Trap) {
    if (!instead) return this.cut()
    this.client.end(instead)
    sprung()
  }

  /** Data and hang-ups alike wait out a stall, in order. */
  private pass(step: () => void) {
    if (this.stalled) this.held.push(step)
    else step()
  }

  get closed() {
    return this.client.destroyed && this.server.destroyed
  }

  stall() {
    this.stalled = true
  }

  resume() {
    this.stalled = false
    for (const step of this.held.splice(0)) step()
  }

  cut() {
    this.held = []
    this.client.destroy()
    this.server.destroy()
    this.trap?.sprung()
  }
}

/** Picks connections by what their client has sent, such as `/listen/i`, or by any test. */
type Choice = RegExp | ((link: Link) => boolean)

export type DatabaseProxy = Awaited<ReturnType<typeof startProxy>>

/** Listens on loopback and forwards to the server of `url`. Patterns cannot see into TLS. */
export async function startProxy(url: string) {
  const target = new URL(url)
  const host = target.hostname.replace(/^\[|\]$/g, '')
  const port = Number(target.port) || (target.protocol.startsWith('postgres') ? 5432 : 3306)
  const traps: Trap[] = []
  let links: Link[] = []
  let newcomers: 'pass' | 'stall' | 'refuse' = 'pass'

  function takeTrap(request: string) {
    const index = traps.findIndex(({pattern}) => request.search(pattern) >= 0)
    return index < 0 ? undefined : traps.splice(index, 1)[0]
  }

  function choose(choice: Choice = () => true) {
    links = links.filter((link) => !link.closed)
    return links.filter((link) => (choice instanceof RegExp ? link.sent.search(choice) >= 0 : choice(link)))
  }

  function apply(action: 'cut' | 'stall' | 'resume', choice?: Choice) {
    const chosen = choose(choice)
    for (const link of chosen) link[action]()
    return chosen.length
  }

  const listener = createServer({noDelay: true, allowHalfOpen: true}, (client) => {
    if (newcomers === 'refuse') return void client.resetAndDestroy()
    const link = new Link(client, connect({host, port, noDelay: true}), takeTrap)
    if (newcomers === 'stall') link.stall()
    links.push(link)
  })
  await once(listener.listen(0, '127.0.0.1').unref(), 'listening')
  const proxied = new URL(url)
  proxied.host = `127.0.0.1:${(listener.address() as AddressInfo).port}`

  return {
    url: proxied.href,
    /** The open connections, or the chosen ones, each with `sent`, `cut()`, `stall()` and `resume()`. */
    connections: choose,
    /** Drops all open connections, or the chosen ones. Returns how many. */
    cut: (choice?: Choice) => apply('cut', choice),
    /** Resets every new connection until `resume()`. Open ones go on. */
    refuse() {
      newcomers = 'refuse'
    },
    /** Silences the chosen connections, or all of them and new ones too, until `resume()`. Returns how many. */
    stall(choice?: Choice) {
      if (!choice) newcomers = 'stall'
      return apply('stall', choice)
    },
    /** Ends refusing and stalling, and delivers what was held back. */
    resume() {
      newcomers = 'pass'
      apply('resume')
    },
    /**
     * The next request that matches is carried out by the server, but its client is dropped without the reply.
     * Resolves when that has happened. A prepared statement's SQL is sent only once: match its name or its values.
     */
    loseReply: (pattern: RegExp, instead?: Buffer) =>
      new Promise<void>((sprung) => traps.push({pattern, instead, sprung})),
    /** The same, but the connection stalls with the reply on its way, until `resume()`. */
    holdReply: (pattern: RegExp) => new Promise<void>((sprung) => traps.push({pattern, holds: true, sprung})),
    async stop() {
      const closed = new Promise((resolve) => listener.close(resolve))
      apply('cut')
      await closed
    },
  }
}
