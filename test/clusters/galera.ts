import {existsSync} from 'node:fs'
import {roomForAll, type Site} from '../chaos/sites.js'
import {withConnection} from '../support/connection.js'
import {isMariaDb} from '../support/servers/mysql.js'
import {freePort} from '../support/servers/system.js'
import {findServer, type Server, startServer} from '../support/servers.js'
import {until} from '../support/waiting.js'
import {urlOfAll} from './urls.js'

const PROVIDER = '/usr/lib/galera/libgalera_smm.so'
const NODES = 3

const loopback = async () => `127.0.0.1:${await freePort()}`

async function nodeSettings(address: string, members: string[]) {
  const transfers = await loopback()
  return {
    // The usual one creates the account, which a node cannot do before it has joined.
    init_file: '/dev/null',
    binlog_format: 'ROW',
    innodb_autoinc_lock_mode: 2,
    wsrep_on: 'ON',
    wsrep_provider: PROVIDER,
    wsrep_cluster_address: `gcomm://${members.join(',')}`,
    wsrep_node_address: address,
    wsrep_sst_method: 'rsync',
    wsrep_sst_receive_address: await loopback(),
    wsrep_provider_options: `gmcast.listen_addr=tcp://${address};ist.recv_addr=${transfers};ist.recv_bind=${transfers};gcache.size=32M`,
  }
}

async function untilSynced(node: Server, size: number) {
  const status = "show status where variable_name in ('wsrep_cluster_size', 'wsrep_local_state_comment')"
  const isSynced = async () => {
    const rows = await withConnection('mysql', node.url, (raw) => raw.query(status))
    return [String(size), 'Synced'].every((value) => rows.some((row) => row.Value === value))
  }
  await until(isSynced, () => `a cluster of ${size}:\n${node.log().slice(-3000)}`, {timeout: 120_000, interval: 200})
}

export async function startGalera() {
  if (!existsSync(PROVIDER)) throw new Error('Galera is not installed. On Debian: apt-get install galera-4 rsync')
  const binary = findServer('mysql')
  if (binary && !isMariaDb(binary)) throw new Error(`Galera needs MariaDB, and ${binary} is MySQL`)
  const nodes = await Promise.all(Array.from({length: NODES}, () => startServer('mysql', {settings: roomForAll})))
  const [first, ...others] = nodes as [Server, ...Server[]]
  const seed = await loopback()
  await first.restart(await nodeSettings(seed, []))
  for (const node of others) await node.restart(await nodeSettings(await loopback(), [seed]))
  for (const node of nodes) await untilSynced(node, NODES)
  return nodes
}

/** Three nodes, of which the first is killed halfway. Clients all name it first, or each a node of their own. */
export async function galeraSite(clients: 'together' | 'spread'): Promise<Site> {
  const nodes = await startGalera()
  const [lost, survivor] = nodes as [Server, Server]
  const from = (first: number) => urlOfAll([...nodes.slice(first), ...nodes.slice(0, first)])
  async function strike() {
    await lost.kill()
    await untilSynced(survivor, NODES - 1)
  }
  return {
    kind: 'mysql',
    urlFor: (place) => from(clients === 'spread' ? place % NODES : 0),
    directUrl: () => survivor.url,
    faults: [],
    milestones: [{name: 'node killed', weight: 1, strike}],
    stop: async () => void (await Promise.all(nodes.map((node) => node.stop()))),
  }
}
