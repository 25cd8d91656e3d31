import {setTimeout as sleep} from 'node:timers/promises'
import {type DatabaseKind, withConnection} from '../support/connection.js'
import {allowUpdates, refuseUpdates} from '../support/refusals.js'
import {drawDuration, type Fault} from './faults.js'

/** For a while, a trigger refuses every change of one task in ten, in the two keys that use no feature. */
export function refusedRows(kind: DatabaseKind, url: string): Fault {
  const strike: Fault['strike'] = ({random}) =>
    withConnection(kind, url, async (raw) => {
      const database = {kind, query: (sql: string) => raw.query(sql)}
      await refuseUpdates(database, `old.task_key in ('plain', 'bare') and old.id % 10 = ${Math.floor(random() * 10)}`)
      await sleep(drawDuration(random))
      await allowUpdates(database)
    })
  return {name: 'rows refused', weight: 1, strike}
}
