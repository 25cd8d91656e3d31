import type {Query} from '../../database/connection.js'

/** If any of these is on, the server takes no writes. No server has them all. */
const REFUSALS = [
  'read_only',
  'super_read_only',
  'innodb_read_only',
  'innodb_force_recovery',
  'transaction_read_only',
  'tx_read_only',
  'offline_mode',
  'wsrep_reject_queries',
]

/**
 * Returns whether the server takes writes. `show` ignores unknown names, and works on a Galera node without its quorum.
 */
export async function takesWrites(query: Query): Promise<boolean> {
  const readThoseOn = async (what: string, names: string[]): Promise<string[]> => {
    const {rows} = await query({sql: `show ${what} where variable_name in ('${names.join("', '")}')`, parameters: []})
    const pairs = rows.map((row) => Object.values(row as object).map(String))
    return pairs.flatMap(([name = '', value = '']) => (/^(0|off|none|)$/i.test(value) ? [] : name))
  }
  const on = await readThoseOn('variables', [...REFUSALS, 'wsrep_on', 'wsrep_provider'])
  if (on.some((name) => REFUSALS.includes(name))) return false
  const isGalera = on.includes('wsrep_on') && on.includes('wsrep_provider')
  return !isGalera || (await readThoseOn('status', ['wsrep_ready'])).length > 0
}
