import {join} from 'node:path'
import {setTimeout as sleep} from 'node:timers/promises'
import {type DatabaseKind, type RawConnection, withConnection} from '../support/connection.js'
import {guardedFolder} from '../support/leftovers.js'
import {type DatabaseProxy, startProxy} from '../support/proxy.js'
import {type Server, type ServerKind, startServer} from '../support/servers.js'
import {drawDuration, type Fault} from './faults.js'
import {addPlainUser, hostFaults} from './host-faults.js'
import {between} from './random.js'
import {refusedRows} from './refused-rows.js'
import {PRODUCERS} from './workload.js'

/** Where a run takes place, and what can go wrong there. */
export interface Site {
  kind: DatabaseKind
  /** The URL for the process in this place of the fleet. */
  urlFor(place: number): string
  /** A server that is up and has all the data, for the checker. */
  directUrl(): string
  faults: Fault[]
  /** Faults that strike once each, evenly spread over the run. */
  milestones?: Fault[]
  stop(): Promise<void>
}

export const roomForAll = {max_connections: 300}

export function startSite(kind: DatabaseKind) {
  return kind === 'sqlite' ? sqliteSite() : serverSite(kind)
}

async function sqliteSite(): Promise<Site> {
  const {path, remove} = guardedFolder('chaos')
  const url = `sqlite:${join(path, 'tasks.db')}`
  const hog = (milliseconds: number) =>
    withConnection('sqlite', url, async (raw) => {
      await raw.query('begin immediate')
      await sleep(milliseconds)
    })
  const faults: Fault[] = [
    refusedRows('sqlite', url),
    {name: 'write lock held', weight: 1, strike: ({random}) => hog(drawDuration(random))},
    {
      name: 'every process killed',
      weight: 1,
      async strike({actors}) {
        await Promise.all(actors.map((actor) => actor.atWork()))
        await Promise.all(actors.map((actor) => actor.restart('SIGKILL')))
      },
    },
  ]
  return {kind: 'sqlite', urlFor: () => url, directUrl: () => url, faults, stop: remove}
}

async function serverSite(kind: ServerKind): Promise<Site> {
  const server = await startServer(kind, {settings: roomForAll})
  const network = await faultyNetwork(await addPlainUser(server))
  const endAll = (raw: RawConnection) => endSessions(kind, raw, () => 0)
  return {
    kind,
    urlFor: network.urlFor,
    directUrl: () => server.url,
    faults: [...network.faults, ...serverFaults(server), ...hostFaults(server, endAll), refusedRows(kind, server.url)],
    stop: () => network.stop().finally(server.stop),
  }
}

/** Puts one producer and one worker behind a proxy, which costs about as much as they do. */
export async function faultyNetwork(url: string) {
  const proxy = await startProxy(url)
  const urlFor = (place: number) => (place === 0 || place === PRODUCERS ? proxy.url : url)
  return {urlFor, faults: networkFaults(proxy), stop: proxy.stop}
}

function networkFaults(proxy: DatabaseProxy): Fault[] {
  let stalled = false
  const loseReply = (pattern: RegExp) => Promise.race([proxy.loseReply(pattern).then(() => true), sleep(2000, false)])
  return [
    {name: 'connections cut', weight: 3, strike: async () => proxy.cut() > 0},
    {name: 'reply to a commit lost', weight: 3, strike: async () => !stalled && loseReply(/\bcommit\b/i)},
    {
      name: 'connections stalled',
      weight: 2,
      async strike({random, meanwhile}) {
        if (stalled) return false
        stalled = true
        proxy.stall()
        const resume = () => {
          proxy.resume()
          stalled = false
        }
        meanwhile(sleep(drawDuration(random)).then(resume))
        return true
      },
    },
  ]
}

async function endSessions(kind: ServerKind, raw: RawConnection, random: () => number) {
  const sessions = await raw.query<{id: number}>(
    kind === 'postgres'
      ? "select pid as id from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()"
      : "select id as id from information_schema.processlist where db = 'test' and id <> connection_id()",
  )
  const chosen = sessions.filter(() => random() < 0.5)
  for (const {id} of chosen) {
    await raw.query(kind === 'postgres' ? 'select pg_terminate_backend(?)' : 'kill ?', [id]).catch((error) => {
      if (error.code !== 'ER_NO_SUCH_THREAD') throw error
    })
  }
  return chosen.length > 0
}

export function serverFaults(server: Server): Fault[] {
  return [
    {
      name: 'sessions ended by the server',
      weight: 2,
      strike: ({random}) => withConnection(server.kind, server.url, (raw) => endSessions(server.kind, raw, random)),
    },
    {
      name: 'server killed',
      weight: 1,
      async strike({random}) {
        await server.kill()
        await sleep(between(random, 0, 4000))
        await server.restart()
      },
    },
  ]
}
